"""Which solve still serves. A solve takes tens of ticks' time, so a book is solved once and then reused all day.

The rule: a group's solve serves a moment if all four of these hold.

1. The rows are the same.
2. The spot is within the reach of the mesh (`reaches_spot`).
3. The minimum payouts are near enough to those that were solved (`floors.FloorLine.reaches`).
4. The stages that are still to come are among those that were solved.

`store.SolveStore` is the only place that applies the rule. Proving the fourth condition needs a new timeline, which
costs more than a tick, so the store takes the cheapest of these steps that settles it:

    step                   when it settles it                                    cost
    `Validity.covers`      the same groups, in the same leg as at the last check   four comparisons
    `carried_on`           equal terms, in the same leg or in the night after it   comparing the terms
    `stage_among`          the timeline from now on is one that was solved         a new timeline
    a solve                otherwise; rows that are unchanged keep their columns   an induction

So a book is solved again at each open, when a fixing, a dividend or a step of a curve passes inside a session, and when
the spot or an exchange rate has moved very far. A new market or model gets a new store: `app.books.cache` keys them.
"""
