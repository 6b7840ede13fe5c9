"""Starting voltages."""

import math

from .jit import Array, kernel
from .simd import set_pair


@kernel
def start_from_polar(polar: Array, holds: Array, vm_set: Array, v: Array) -> None:
    """From a row of magnitudes, of which any not above 0 is 1, and one of angles. Some buses hold their set point."""
    for i in range(len(v)):
        vm = vm_set[i] if holds[i] else polar[0, i] if polar[0, i] > 0 else 1.0
        set_pair(v, i, vm * math.cos(polar[1, i]), vm * math.sin(polar[1, i]))
