"""How a block of paths moves: one diffusion a file, and the jumps and gaps that combine with each."""

from engines.simulation.dynamics.base import Dynamics
from engines.simulation.dynamics.black_scholes import BlackScholesDynamics
from engines.simulation.dynamics.cev import CevDynamics
from engines.simulation.dynamics.correlated import CorrelatedDynamics
from engines.simulation.dynamics.heston import HestonDynamics
from engines.simulation.dynamics.local_volatility import LocalVolatilityDynamics

DYNAMICS: dict[str, type[Dynamics]] = {
    "black_scholes": BlackScholesDynamics,
    "heston": HestonDynamics,
    "cev": CevDynamics,
    "local_volatility": LocalVolatilityDynamics,
    "correlated_black_scholes": CorrelatedDynamics,
}
