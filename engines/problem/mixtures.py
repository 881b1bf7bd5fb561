"""The log move over each leg, as a mixture of normals. Jumps by day, carry and dividends are not in it.

    X ~ sum over k of w[k] Normal(a[k] - c, s[k]^2),    c = ln sum over k of w[k] exp(a[k] + s[k]^2 / 2)

The compensation c makes E[exp(X)] = 1. With v the leg's `variance`:

    a session or a plain night    w = 1           a = 0             s^2 = v
    a night with a jump J         w = (1 - p, p)  a = (0, E[J])     s^2 = (v, v + Var[J])
    a night with a shape          w = its own     a = m[k] sqrt(u)  s^2 = v - u + u d[k]^2

p is the leg's `jump_probability`, u its `shaped_variance`, and m and d the shape's means and standard deviations.
What is left of v after u belongs to events, which are independent and normal.

Source: derived in docs/numerics.md, "From legs to integrals". Test: tests/engines/test_nights.py.
"""

from typing import NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.problem.jumps import Normal
from engines.problem.models import Model
from engines.problem.timeline import Timeline


class Mixtures(NamedTuple):
    """The law of each leg's log move, as legs x components. A leg that needs fewer gives the rest no weight."""

    weights: Floats
    means: Floats
    stds: Floats

    def of_leg(self, leg: int) -> tuple[Normal, ...]:
        """Gives one leg's components that have any weight."""
        columns = self.weights[leg].tolist(), self.means[leg].tolist(), self.stds[leg].tolist()
        return tuple(Normal(*component) for component in zip(*columns, strict=True) if component[0])


def leg_mixtures(model: Model, timeline: Timeline) -> Mixtures:
    """Gives the mixture of normals that each leg of the timeline moves by."""
    variance, night = timeline["variance"][:, None], model.overnight
    if night is None or not model.has_mixed_nights:
        return Mixtures(np.ones_like(variance), -variance / 2, np.sqrt(variance))
    if night.shape:
        shaped = timeline["shaped_variance"][:, None]
        shares, centres, widths = np.array(night.shape).T
        weights = np.where(shaped > 0, shares, np.arange(len(shares)) == 0)
        means, added = np.sqrt(shaped) * centres, shaped * (widths**2 - 1)
    else:
        weights = [1.0, 0.0] + timeline["jump_probability"][:, None] * [-1.0, 1.0]
        means, added = np.array([0.0, night.jump.mean]), np.array([0.0, night.jump.std**2])
    compensation = variance / 2 + np.log1p((weights * np.expm1(means + added / 2)).sum(axis=1, keepdims=True))
    return Mixtures(weights, means - compensation, np.sqrt(np.maximum(variance + added, 0.0)))
