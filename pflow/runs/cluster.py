"""Chunks of work on the workers of a Dask cluster."""

import logging
import pickle
import threading
import time
import zlib
from collections.abc import Generator, Iterator
from concurrent import futures
from typing import Any, Protocol

from .. import __version__
from ..errors import InputError
from ..table import Chunk, Ints
from .threads import as_finished

Task = tuple[Ints, Any]  # some items, and their own data


class PreparedStudy(Protocol):
    """A study that is ready to solve chunks, in several threads at once. Unpickling it prepares it anew."""

    def do(self, items: Ints, data: Any, /) -> Chunk:
        """Solve some items."""
        ...


def on_cluster(work: PreparedStudy, tasks: Iterator[Task], client: Any) -> Generator[Chunk, None, None]:
    """The chunks as they finish. The work is a task of its own: Dask sends it to a worker once, and again if lost."""
    import dask
    from distributed import KilledWorker

    executor, asked, threads = client.get_executor(pure=False), -float("inf"), 0
    quiet = {"distributed.admin.large-graph-warning-threshold": "1 TB"}  # scattered data would die with its worker

    def window() -> int:
        nonlocal asked, threads
        if time.monotonic() - asked > 2:  # workers may come and go
            asked, threads = time.monotonic(), sum(client.nthreads().values())
        return 3 * threads + 2

    def submit(task: Task) -> futures.Future[Chunk]:
        with dask.config.set(quiet):
            return executor.submit(pflow_chunk, shipped, *task)

    with dask.config.set(quiet):
        shipped = client.submit(Shipped, __version__, zlib.compress(pickle.dumps(work), 1), pure=False)
    finished = as_finished(submit, tasks, window)
    try:
        yield from (chunk for _, chunk in finished)
    except (KilledWorker, futures.CancelledError) as error:
        raise InputError(f"the cluster could not finish the study: {error or 'its tasks were cancelled'}") from None
    finally:
        finished.close()
        executor.shutdown(wait=False)
        shipped.release()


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
