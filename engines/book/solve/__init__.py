"""One solve: from cohorts and their rows to what a tick reads.

solver          the entry; it gives a `solution` for each cohort, made of `parts`
sizing          how accurate the solve must be, and how far its mesh must reach
boxes, series   a few columns stand for thousands of rows, by a Chebyshev series that is checked
placing         puts the rows among the solved columns
edits           what a solve keeps of the last one, when only some rows have changed
day_jumps       what jumps by day add
unwinding       what unwind windows take off
"""
