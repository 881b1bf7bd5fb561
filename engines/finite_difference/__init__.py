"""Finite differences for one contract on one asset, under any model that gives its equation.

With S the spot, v a variance factor (1 if the model has none) and V the contract's value in today's money:

    dV/dt + carry S V_S + s(S, t)^2 v S^2 V_SS / 2 + a(v) V_v + b(v) V_vv / 2 + c(v) s(S, t) S V_Sv = 0

s is the local volatility; a, b and c are the factor's drift, variance and covariance. The timeline is rolled back a
leg at a time on several meshes, each finer than the last, and the prices are extrapolated to a mesh of no width.

    quote            refines until the tolerance is met: start here
    extrapolation    Richardson's step, and the error estimate
    sizing           how many nodes and time steps each leg gets
    layout, mesher   where the nodes go
    time_steps       where the time steps go
    rollback         one pass from expiry to today, on one mesh
    claims           what is rolled back: the contract, a knock-in's vanilla, the chance of a hit
    pieces           the value between legs, with its jumps and kinks kept exact
    step_conditions  barrier checks, and exercise at a single moment
    gaps             nights and dividends
    boundary         boundary conditions
    operators        the differences in S and in v
    one_factor       the scheme with no variance factor: TR-BDF2
    two_factor       the scheme with one: modified Craig-Sneyd
    interpolation    values between nodes

Values are arrays of variance nodes x spot nodes.
"""
