"""One tick: from a solve to prices at a spot, over what is left of the session or night that is running.

integrator      the entry; it gives every row's price, delta, gamma and knock probability
running_solve   a group's solution, joined to its `running` leg
integration     the quadrature for each row, as fine as the `rules` say
knocked         rows that have been hit, and whose unwind windows are still open
"""
