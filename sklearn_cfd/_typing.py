"""Array types shared across the package."""

from collections.abc import Hashable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Columns = Hashable | Sequence[Hashable]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Seed = int | np.random.Generator | np.random.RandomState | None
Ties = Literal["half", "reject"]
# What Policy.serve_requests returns.
Served = tuple[Ints, dict[Hashable, np.ndarray]]
