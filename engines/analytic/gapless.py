"""A dated Turbo in a market that never closes, in closed form.

A survivor is always in the money. So with s = 1 for a long and -1 for a short, F the forward, D the discount factor
and K the strike at expiry, the value is the share less the loan, plus what a touch at time tau pays:

    s D (F Q(no hit) - K P(no hit)) + E[D(tau) max(floor, buffer at tau); hit]

Q is the share's own measure, under which the log spot drifts by its variance more. The buffer, from barrier to strike,
grows with the financing, and the floor does not.

Nights and jumps become diffusion of the same variance; interest, yield and financing are spread evenly over the
life. That would misplace a discrete dividend, for which `engines.problem.gapless` has a timeline.

Source: derived above. Test: tests/engines/test_gap_premium.py.
"""

import numpy as np

from engines.analytic.barriers import Totals
from engines.analytic.passage import SMALLEST_VARIANCE, passage, passages
from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import exp, log
from engines.problem.ageing import adjusted
from engines.problem.payouts import hit_payout
from engines.problem.problem import Problem

TINY_SHARE = 1e-12
"""Stands in for a strike or a time of zero, which has no logarithm or variance."""


def financings_of(problem: Problem, strikes: Floats, rates: Floats) -> Floats:
    """Gives the log growth of the levels to expiry, for Turbos like the problem's at other strikes and rates."""
    if not np.count_nonzero(rates):
        return np.zeros(len(strikes))
    return np.log(np.maximum(adjusted(problem, problem.contract.expiry, strikes, rates) / strikes, TINY_SHARE))


@kernel
def gapless_turbos(
    totals: Totals, spots: Floats, sides: Floats, strikes: Floats, barriers: Floats, floors: Floats, financings: Floats
) -> Floats:
    """Gives each Turbo's value per unit. `financings` are the logs of the levels' growth to expiry."""
    count, variance, interest = len(spots), max(totals.variance, SMALLEST_VARIANCE), totals.interest
    distances, approaches, share_approaches = np.empty(count), np.empty(count), np.empty(count)
    rates, touches, values = np.empty(count), np.empty(count), np.empty(count)
    for row in range(count):
        distances[row] = max(sides[row] * log(spots[row] / barriers[row]), 0.0)
        approaches[row] = sides[row] * (financings[row] + variance / 2 - totals.growth)
        share_approaches[row] = approaches[row] - sides[row] * variance
        buffer = sides[row] * (barriers[row] - strikes[row])
        ends_on_buffer = buffer * exp(financings[row]) > floors[row]
        touches[row], rates[row] = (buffer, interest - financings[row]) if ends_on_buffer else (floors[row], interest)
    share_hits = passages(distances, share_approaches, variance, np.zeros(count))
    hits, paid = (
        passages(distances, approaches, variance, np.zeros(count)),
        passages(distances, approaches, variance, rates),
    )
    for row in range(count):
        share = spots[row] * exp(totals.growth - interest) * (1.0 - share_hits[row])
        loan = strikes[row] * exp(financings[row] - interest) * (1.0 - hits[row])
        values[row] = max(sides[row] * (share - loan) + touches[row] * paid[row], 0.0)
    for row in range(count):
        buffer, floor, financing = sides[row] * (barriers[row] - strikes[row]), floors[row], financings[row]
        if distances[row] == 0.0:
            values[row] = hit_payout(sides[row], spots[row], strikes[row], floor)
        elif financing != 0.0 and (buffer > floor) != (buffer * exp(financing) > floor):
            # Until the two cross, a touch pays the other one.
            time = min(max(log(floor / buffer) / financing, TINY_SHARE), 1.0)
            terms = 0.0, distances[row], approaches[row] * time, variance * time
            on_buffer = buffer * passage(*terms, (interest - financing) * time)
            values[row] += abs(on_buffer - floor * passage(*terms, interest * time))
    return values
