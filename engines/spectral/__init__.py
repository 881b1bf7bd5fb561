"""What the grid of single quotes and the book engine share: functions on panels, and the matrices that move them.

panels, mesh           how a function of the log spot is stored, and where its panels go
moves                  the matrices of diffusion, nights and dividends, whose rows come from `quadrature`
jump_move              the same with jumps by day under a watched barrier, by `galerkin`'s method
worst_price, windows   what a hit pays under `unwind`, and which window each hit opens
"""
