"""Storage that a thread reuses from one solve to the next."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from ..kernels import levenberg
from ..kernels.admittance import Ybus
from ..kernels.graph import adjacency
from ..kernels.jit import INDEX
from ..kernels.ordering import minimum_degree
from ..kernels.simd import aligned
from ..kernels.symbolic import Pattern, analyse, slot_count
from .linear import Factor

T = TypeVar("T")


class PerThread(Generic[T]):
    """One value for each thread, built when that thread first asks for it. A copy or a pickle starts empty."""

    def __init__(self) -> None:
        self._local = threading.local()

    def get(self, build: Callable[[], T]) -> T:
        """This thread's value."""
        if not hasattr(self._local, "value"):
            self._local.value = build()
        return self._local.value

    def __reduce__(self) -> tuple[Any, ...]:
        return PerThread, ()


class Workspace:
    """Room for the factors of a matrix on a grid's pattern. Other parts are built when a method first needs them."""

    def __init__(self, pattern: Pattern, ybus_layout: Ybus) -> None:
        self.factor, self._ybus = Factor(pattern), ybus_layout

    @cached_property
    def normal(self) -> levenberg.Normal:
        """The normal equations, analysed once."""
        from scipy.sparse import csr_array, triu

        ybus, size = self._ybus, len(self._ybus.start) - 1
        reach = csr_array((np.ones(len(ybus.column)), ybus.column, ybus.start), copy=True)
        ends = np.column_stack(triu(reach @ reach, 1).coords)
        place = np.argsort(minimum_degree(adjacency(size, ends)))
        pattern = analyse(adjacency(size, place[ends]))
        normal = levenberg.Normal(
            pattern=pattern,
            place=place,
            slot=np.empty(int((np.diff(ybus.start).astype(np.int64) ** 2).sum()), INDEX),
            identity=np.arange(len(ybus.column), dtype=INDEX),
            jacobian=aligned((len(ybus.column), 4)),
            blocks=aligned((slot_count(pattern), 4)),
            x=np.empty((size, 2)),
            origin=np.empty(size, np.complex128),
        )
        levenberg.find_pair_slots(ybus, normal)
        return normal
