"""Casts for indices in kernels, and the batches in which they scatter.

Numba tests a signed index for being negative at every access, and makes a float of the sum of a
signed and an unsigned one. So kernels index with unsigned numbers, and reckon with signed ones.

Where speculative store bypass is off, as in many virtual machines, no load starts until every
earlier store knows its address. A loop that stores through an index that it has just gathered then
runs at a quarter of its speed. So kernels gather a batch first, and scatter it in a second loop.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

BATCH = 1024  # entries that stay in the nearest cache

signed: Callable[[Any], Any] = np.int64
unsigned: Callable[[Any], Any] = np.uint64
