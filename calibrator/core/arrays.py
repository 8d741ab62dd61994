"""Array types. NaN always means unknown."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Single = NDArray[np.float32]  # as inputs are archived and forecasts are published
Mask = NDArray[np.bool_]
