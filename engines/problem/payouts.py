"""What a Turbo pays when it is hit at a price S, per unit of the underlying: `max(side (S - K), floor)`."""

from typing import Any

import numpy as np
from numba.extending import register_jitable


@register_jitable  # type: ignore[untyped-decorator]
def hit_payout(side: Any, spot: Any, strike: Any, floor: Any) -> Any:
    """Gives the payout of a hit at `spot`. It takes numbers or arrays, and a kernel may call it too."""
    return np.maximum(side * (spot - strike), floor)
