"""Array types shared by the engines."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
"""Always doubles; NumPy's own annotations lose the width in arithmetic."""
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Words = NDArray[np.uint64]
Bytes = NDArray[np.uint8]
Marks = NDArray[np.uint32]
"""Places in a text."""
Records = NDArray[Any]
"""With named fields."""
