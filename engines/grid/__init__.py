"""One contract by backward induction, as a function V of the log spot x on an adaptive mesh.

From the payoff at expiry, each leg of the timeline is undone in two parts:

    V(x) <- the step conditions at the leg's end: redemption, a barrier check, a cash dividend
    V(x) <- integral of p(x, y) V(y) dy + E[what a hit during the leg pays | x]

p is the leg's transition density over the paths that meet no barrier. It is exact for a leg of any length, so there is
no time step. V is in money at expiry, so no leg discounts. The probability of a hit is a second column, with the same
matrices. `docs/numerics.md` derives it all from a Turbo's terms, and has a glossary.

    quote             the entry point: prices, deltas and gammas at given spots
    induction         the loop over the legs
    time_grid         for each leg, its origin and what its hits pay
    step_conditions   the payoff, barrier checks and redemption
    stepper           one leg: chooses its move, and refines the mesh
    jump_series       jumps by day between fixings
    repeated_legs     a leg that has been seen before, as one product
    unwinding         what a hit pays under `unwind`

`engines.spectral` stores the functions and builds the matrices.
"""
