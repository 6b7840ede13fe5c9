"""The one pool of threads, and the loop that keeps it or a cluster fed."""

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from itertools import islice
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_WAKE_S = 0.2  # on Windows, Ctrl-C does not end a wait for a lock; it acts once the wait is over


def in_threads(
    work: Callable[[T], R], items: Iterable[T], threads: int, *, in_order: bool = True
) -> Generator[R, None, None]:
    """The results in the order of the items, or as they finish. What has not begun is dropped if the caller stops."""
    if threads <= 1:
        yield from map(work, items)
        return
    with futures.ThreadPoolExecutor(threads, "pflow") as pool:
        finished = as_finished(lambda item: pool.submit(work, item), items, lambda: 2 * threads)
        try:
            yield from _in_order(finished) if in_order else (result for _, result in finished)
        finally:
            finished.close()


def as_finished(
    submit: Callable[[T], futures.Future[R]], items: Iterable[T], window: Callable[[], int]
) -> Generator[tuple[int, R], None, None]:
    """Each item's place and result. Only `window()` items are under way at a time, which bounds the memory.

    `window` is also called now and then while nothing finishes, and may raise to end the wait.
    """
    waiting, pending = enumerate(items), dict[futures.Future[R], int]()
    try:
        while True:
            for place, item in islice(waiting, max(window() - len(pending), 0)):
                pending[submit(item)] = place
            if not pending:
                return
            finished, _ = futures.wait(pending, _WAKE_S, return_when=futures.FIRST_COMPLETED)
            while finished:
                future = finished.pop()
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()


def _in_order(finished: Iterable[tuple[int, R]]) -> Iterator[R]:
    early: dict[int, R] = {}
    due = 0
    for place, result in finished:
        early[place] = result
        while due in early:
            yield early.pop(due)
            due += 1
