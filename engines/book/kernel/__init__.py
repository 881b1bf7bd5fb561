"""The backward induction for some columns, each of which is one Turbo's function on a shared mesh.

induction         takes the `columns` back through the stages
projection        puts what a step condition leaves back on the mesh
step_conditions   barrier checks, `redemption`, financing and dividends
transitions       the matrices of sessions and nights, which `operators` packs
mesh              the panels
"""
