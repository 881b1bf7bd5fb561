"""Which solve still serves. A solve takes tens of ticks' time, so a book is solved once and then reused all day.

The rule: a group's solve serves a moment if all four of these hold.

1. The rows are the same.
2. The spot is within the reach of the mesh (`reaches_spot`).
3. The minimum payouts are near enough to those that were solved (`floors.FloorLine`).
4. The stages that are still to come are among those that were solved.

A `store.SolveStore` belongs to one market, model, tolerance and trading day, by which `app.books.cache` finds it. A
change of any of those, and so each open, gets a new store with no solves. Within a store the rule is applied in two
places.

`has_groups_for` checks the third condition. If it fails, the caller makes the groups again at today's exchange rate,
and their rows then fail the first. `values` checks the others. Proving the fourth needs a new timeline, which costs
more than a tick, so the store takes the first of these steps that settles it:

    step                when it settles it                                        cost
    `Validity.covers`   the same groups, in the same leg as at the last check     four comparisons
    `carried_on`        equal terms, in the same leg or in the night after it     comparing the terms
    `stage_among`       the timeline from now on is one that was solved           a new timeline
    a solve             otherwise; rows that are unchanged keep their columns     an induction

So within a day a book is solved again when a fixing, a dividend or a step of a curve passes inside the session, and
when the spot or an exchange rate has moved very far.
"""
