"""Prices thousands of Turbos on one mesh. `docs/numerics.md` leads up to this, and has a glossary.

The unknown is the premium over intrinsic value, as a function of the log spot seen from the barrier:

    u(x) = (V - side (S - K)) / L0,    x = ln(S / L)

V is the value per unit, K the strike, L the level that is watched continuously (the barrier, or a Smart
Turbo's strike) and L0 that level today. `side` is 1 for a long and -1 for a short. The probability of a
knock-out is carried beside u.

One step back in time, a stage, is `u <- operator(condition(u))`. The operator is a session's or a night's
transition matrix, and is the same for every Turbo. The step condition is all that a Turbo's own terms do at
the end of the leg. So each Turbo is a column under the same matrices.

Stage 0 is the leg that is running now. A solve goes back from expiry as far as stage 1, and holds for the day.
A tick then takes each row over what is left of stage 0, at its own spot alone.

    pricer            the entry point: keeps the solves, and knows when to solve again
    kept, valuer      how long a solve holds; its prices at any of those moments
    floors            how it follows minimum payouts that a currency moves
    rows, cohort      each Turbo's own terms; those that share their dates and rules, with their timeline

    solver            one solve, whose `solution` has `parts` for the ticks
    placing           puts the rows among the solved columns
    lone              a mesh of its own for a row that fits on no other
    edits             what it keeps of the last one, when only some rows have changed
    stages            a timeline as such steps
    mesh              the panels, as `sizing` asks for them
    transitions       the matrices, which `operators` packs
    step_conditions   barrier checks, `redemption`, financing and dividends
    projection        puts what they leave back on the mesh
    induction         takes the `columns` back through the stages
    boxes, series     a few columns stand for thousands of rows, by a Chebyshev series that is checked

    tick              what is left of the `running` leg, row by row, as finely as `tick_rules` say
    quoting           bids and asks

    day_jumps         what jumps by day add
    unwinding         what unwind `windows` take off, and `knocked` for those that are open
    next_open, night  for risk: the holdings' value at the next open, and the law of the spot there
"""
