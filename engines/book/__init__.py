"""Prices thousands of Turbos on one mesh. `docs/numerics.md` leads up to this, and has a glossary.

The unknown is the premium over intrinsic value, as a function of the log spot seen from the barrier:

    u(x) = (V - side (S - K)) / L0,    x = ln(S / L)

V is the value per unit, K the strike, L the level that is watched continuously (the barrier, or a Smart
Turbo's strike) and L0 that level today. `side` is 1 for a long and -1 for a short. The probability of a
knock-out is carried beside u.

One step back in time, a stage, is `u <- operator(condition(u))`. The operator is a session's or a night's
transition matrix, and is the same for every Turbo. The step condition is all that a Turbo's own terms do at
the end of the leg. So each Turbo is a column under the same matrices.

Stage 0 is the leg that is running now. A solve goes back from expiry as far as stage 1, and serves for the day.
A tick then takes each row over what is left of stage 0, at its own spot alone.

Start reading at `quoter`. Each line below uses only the lines under it.

    quoter         the one entry: it takes groups of rows, and gives their measures at a moment
    valuation      the calculation of each measure, from the `variants` of the book that it needs
    risk/          the holdings' value at the next open, and the law of the spot there
    reuse/         keeps the solves; its docstring is the rule that says when one still serves
    tick/          integrates what is left of the running leg, row by row
    solve/         chooses a few columns that stand for all the rows, solves them, and places the rows among them
    kernel/        the mesh, the matrices, the step conditions and the induction
    terms/         rows, groups, and a group's timeline as stages
    measures       the table of output fields

The other modules beside `quoter` each serve one measure or one kind of row.
"""
