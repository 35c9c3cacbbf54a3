"""Names that annotations use, for the kinds of array and for a source of random numbers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
Generator: TypeAlias = "np.random.Generator"  # in quotes, since importing numpy.random would slow start-up
