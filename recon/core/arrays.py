"""Type aliases for arrays and vectors."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Image = NDArray[np.float32]
"""An image or volume, always (z, y, x)."""
Vector3 = tuple[float, float, float]
"""A position or extent, always (x, y, z)."""
