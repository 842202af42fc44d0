"""Type aliases shared by the package."""

import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
RealMap: TypeAlias = NDArray[np.floating[Any]]
ComplexMap: TypeAlias = NDArray[np.complexfloating[Any, Any]]
FilePath: TypeAlias = str | os.PathLike[str]
