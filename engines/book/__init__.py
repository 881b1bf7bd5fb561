"""Prices thousands of Turbos on one mesh.

The unknown is the premium over intrinsic value, as a function of the log spot seen from the barrier:

    u(x) = (V - side (S - K)) / L0,    x = ln(S / L)

V is the value per unit, K the strike, L the level that is watched continuously (the barrier, or a Smart
Turbo's strike) and L0 that level today. `side` is 1 for a long and -1 for a short. The probability of a
knock-out is carried beside u.

One step back in time is `u <- operator(settlement(u))`. The operator is a session's or a night's
transition matrix, and is the same for every Turbo. The settlement is all that a Turbo's own terms do at
the end of the leg. So each Turbo is a column under the same matrices.

    cohort        Turbos that share their dates and rules, and their `rows`
    stages        a timeline as such steps
    mesh          the panels, as `sizing` asks for them
    operators     the matrices
    settlement    barrier checks, redemption, financing and dividends
    induction     takes columns back to today's close
    boxes         lets a few columns stand for thousands of rows
    series        their Chebyshev coefficients, checked
    solver        does all that for a book, and leaves `parts`
    tick          what is left of the `running` leg, row by row
    day_jumps     what jumps by day add
    unwinding     what unwind windows take off, and `knocked` for those that are open
    pricer        keeps the solves, and knows when to solve again
"""
