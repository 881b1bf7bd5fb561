"""How a block of paths moves: one diffusion a file, and the jumps and gaps that combine with each."""

from typing import Any

from engines.simulation.dynamics.base import Dynamics
from engines.simulation.dynamics.black_scholes import BlackScholesDynamics
from engines.simulation.dynamics.cev import CevDynamics
from engines.simulation.dynamics.correlated import CorrelatedDynamics
from engines.simulation.dynamics.heston import HestonDynamics
from engines.simulation.dynamics.local_volatility import LocalVolatilityDynamics

DYNAMICS: dict[str, type[Dynamics[Any]]] = {
    kind.diffusion.name: kind
    for kind in list[type[Dynamics[Any]]](
        (BlackScholesDynamics, HestonDynamics, CevDynamics, LocalVolatilityDynamics, CorrelatedDynamics)
    )
}
