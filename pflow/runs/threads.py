"""Independent pieces of work, side by side."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def in_threads(work: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """The results in the order of the items. What has not begun is dropped if the caller stops."""
    pool = ThreadPoolExecutor(threads, "pflow")
    try:
        yield from pool.map(work, items) if threads > 1 else map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)
