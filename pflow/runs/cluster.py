"""Chunks of work on the workers of a Dask cluster."""

import logging
import pickle
import threading
import time
import zlib
from collections.abc import Generator, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from typing import Any, Protocol

from .. import __version__
from ..errors import InputError
from ..table import Chunk, Ints
from .threads import as_finished

Task = tuple[Ints, Any]  # some items, and their own data

_LOST = "the connection to its scheduler was lost"


class ClusterError(InputError):
    """A cluster failed under a study that may well be sound."""

    @classmethod
    def of(cls, cause: str) -> "ClusterError":
        """With the words that all such errors begin with."""
        return cls(f"the cluster could not finish the study: {cause}")


class PreparedStudy(Protocol):
    """A study that is ready to solve chunks, in several threads at once. Unpickling it prepares it anew."""

    def do(self, items: Ints, data: Any, /) -> Chunk:
        """Solve some items."""
        ...


def worker_threads(client: Any) -> int:
    """How many threads the cluster has now."""
    with _asking(client):
        return sum(client.nthreads().values())


@contextmanager
def _asking(client: Any) -> Iterator[None]:
    """Around a call to the scheduler. A client that has lost it would keep new tasks waiting while it reconnects."""
    if _is_cut_off(client):
        raise ClusterError.of(_LOST)
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) or _is_cut_off(client):
            raise ClusterError.of(_LOST) from None
        raise


def _is_cut_off(client: Any) -> bool:
    return client.status in ("connecting", "closing", "closed")


def on_cluster(work: PreparedStudy, tasks: Iterator[Task], client: Any) -> Generator[Chunk, None, None]:
    """The chunks as they finish. The work is a task of its own: Dask sends it to a worker once, and again if lost."""
    import dask
    from distributed import KilledWorker

    executor, asked, threads = client.get_executor(pure=False), -float("inf"), 0
    quiet = {"distributed.admin.large-graph-warning-threshold": "1 TB"}  # scattered data would die with its worker

    def window() -> int:
        nonlocal asked, threads
        if time.monotonic() - asked > 2 or _is_cut_off(client):  # workers may come and go
            asked, threads = time.monotonic(), worker_threads(client)
        return 3 * threads + 2

    def submit(task: Task) -> futures.Future[Chunk]:
        with _asking(client), dask.config.set(quiet):
            return executor.submit(pflow_chunk, shipped, *task)

    with _asking(client), dask.config.set(quiet):
        shipped = client.submit(Shipped, __version__, zlib.compress(pickle.dumps(work), 1), pure=False)
    finished = as_finished(submit, tasks, window)
    try:
        yield from (chunk for _, chunk in finished)
    except KilledWorker as error:
        raise ClusterError.of(str(error).rstrip(".")) from None
    except futures.CancelledError:  # Dask's executor gives no reason
        raise ClusterError.of(_LOST if _is_cut_off(client) else "its tasks were cancelled") from None
    finally:
        finished.close()
        with suppress(ClusterError), _asking(client):
            executor.shutdown(wait=False)
            shipped.release()


@contextmanager
def joined(address: str) -> Iterator[Any]:
    """A client for a command. Once it has lost its scheduler, Dask's tracebacks would only bury our own message."""
    from distributed import Client

    client, log = Client(address), logging.getLogger("distributed.client")

    def is_news(_: logging.LogRecord) -> bool:
        return not _is_cut_off(client)

    log.addFilter(is_news)
    try:
        with client:
            yield client
    finally:
        log.removeFilter(is_news)


def local_cluster(workers: int) -> Any:
    """Dask workers in processes of their own, one thread each, that listen on the loopback interface alone."""
    from distributed import LocalCluster

    free_port = "127.0.0.1:0"
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=free_port,
        worker_dashboard_address=free_port,
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )


class Shipped:
    """A study on its way to a worker. It is prepared at its first chunk there, and travels on unprepared."""

    def __init__(self, version: str, packed: bytes) -> None:
        self._version, self._packed = version, packed
        self._lock, self._work = threading.Lock(), None

    def __reduce__(self) -> tuple[Any, ...]:
        return Shipped, (self._version, self._packed)

    def prepared(self) -> Any:
        """The work."""
        if self._version != __version__:
            raise InputError(f"a worker has pflow {__version__}, but the study was started with {self._version}")
        with self._lock:
            if self._work is None:
                self._work = pickle.loads(zlib.decompress(self._packed))
        return self._work


def pflow_chunk(shipped: Shipped, items: Ints, data: Any) -> Chunk:
    """A task on a worker. Dask's dashboard shows it under this name."""
    return shipped.prepared().do(items, data)
