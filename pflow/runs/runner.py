"""Long studies in chunks: over threads or a Dask cluster, and into a folder from which they can be resumed."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import options
from ..errors import InputError
from ..kernels.simd import LANES
from ..notes import Note
from ..table import Chunk, Ints
from .cluster import ClusterError, PreparedStudy, Task, on_cluster, worker_threads
from .inputs import Inputs
from .threads import in_threads

if TYPE_CHECKING:
    from ..io.folder import Folder

Progress = Callable[[int, int], object]

# A chunk that crosses a network or goes to disk is this many times as long as one between threads, if there are enough.
_LONGER, _LEAST_CHUNKS = 8, 16


class Runner:
    """Where a study runs and where its results go. It pickles without its client."""

    def __init__(
        self, threads: int | None, client: Any, out: str | os.PathLike[str] | None, resume: bool, overwrite: bool
    ) -> None:
        self.threads, self.client = options.threads(threads), client
        self.resume, self.overwrite = options.flag("resume", resume), options.flag("overwrite", overwrite)
        for refused, message in (
            (client is not None and not hasattr(client, "get_executor"), "client must be a Dask client"),
            (
                client is not None and threads is not None,
                "threads cannot be used with a client, because the cluster's workers set the threads",
            ),
            (not isinstance(out, str | os.PathLike | None) or out == "", "out must be the path of a folder"),
            (out is None and self.resume, "resume needs out, the folder of the earlier run"),
            (self.resume and self.overwrite, "resume and overwrite cannot be used together; choose one"),
        ):
            if refused:
                raise InputError(message)
        self.out = None if out is None else Path(out)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"client": None}

    @contextmanager
    def running(self, result: type, inputs: Inputs, count: int, progress: Progress | None) -> Iterator["Run"]:
        """Around a study of `count` items. Its folder is locked meanwhile."""
        if progress is not None and not callable(progress):
            raise InputError("progress must be a function of (done, total)")
        if getattr(self.client, "status", None) in ("closing", "closed"):
            raise InputError("the Dask client is closed")
        if self.out is None:
            yield Run(self, None, count, progress)
            return
        from ..io.folder import Folder

        with closing(
            Folder(self.out, overwrite=self.overwrite, resume=self.resume, options=inputs.in_words())
        ) as folder:
            folder.begin(result, count, inputs.given, inputs.defaults)
            try:
                yield Run(self, folder, count, progress)
            except ClusterError as error:
                raise InputError(f"{error}. The finished chunks are kept in {self.out}: resume the run") from None

    def split(self, items: Ints, most: int, least: int, alone: int = 0) -> list[Ints]:
        """Chunks of `least` to `most` items for threads. They shrink towards the end, so that workers end together.

        Up to `alone` items are not parted for the sake of threads, since a pool would cost more than it saves.
        """
        workers, most = self.threads if len(items) > alone else 1, max(most, least)
        if self.client is not None:
            workers = max(worker_threads(self.client), 1)
        if self.client is not None or self.out is not None:
            most = min(_LONGER * most, len(items) // _LEAST_CHUNKS)
        chunks = []
        while len(items):
            size = min(most, len(items) // (2 * workers - 1))
            size = max(size // LANES * LANES if size > LANES else size, least)
            size = len(items) if len(items) - size < min(least, LANES) else size
            chunks.append(items[:size])
            items = items[size:]
        return chunks


class Run:
    """One call of a study's `solve`."""

    def __init__(self, runner: Runner, folder: "Folder | None", count: int, progress: Progress | None) -> None:
        self._runner, self._folder, self._progress = runner, folder, progress
        self._done, self._outdated = np.zeros(count, dtype=bool), False

    @property
    def notes(self) -> tuple[str, ...]:
        """What had to be repaired in the folder."""
        text = (
            "an earlier version began this run and did not store all that the result now holds, "
            "so its finished cases were solved again"
        )
        return (
            *(self._folder.notes if self._folder else ()),
            *([Note("chunks_outdated", text)] if self._outdated else []),
        )

    def each(
        self,
        work: PreparedStudy,
        plan: Iterable[Ints],
        take: Callable[[Chunk], object],
        data: Callable[[Ints], Any] = lambda _: None,
        needs: str | None = None,
    ) -> None:
        """Hand every chunk to `take`, in any order and in this thread: the folder's, and then what the plan adds.

        A stored chunk that lacks the table, or the column of its rows, that the study `needs` is solved again.
        """
        for chunk in self._folder.chunks() if self._folder else ():
            if needs is not None and needs not in chunk and needs not in chunk["row"]:
                self._outdated = True
            elif not self._done[chunk["row"]["item"]].any():
                self._take(chunk, take)
        missing = [left for left in (items[~self._done[items]] for items in plan) if len(left)]
        tasks: Iterator[Task] = ((items, data(items)) for items in missing)
        runner = self._runner
        if runner.client is not None and missing:
            chunks = on_cluster(work, tasks, runner.client)
        else:
            chunks = in_threads(lambda task: work.do(*task), tasks, min(runner.threads, len(missing)), in_order=False)
        with closing(chunks):
            for chunk in chunks:
                if self._folder:
                    self._folder.add(chunk)
                self._take(chunk, take)
        if not len(self._done):
            take(work.do(np.empty(0, np.int64), data(np.empty(0, np.int64))))

    def finish(self, result: Any) -> Any:
        """Keep the result in the folder, if there is one, and hand it back."""
        if self._folder:
            self._folder.write(result)
        return result

    def _take(self, chunk: Chunk, take: Callable[[Chunk], object]) -> None:
        self._done[chunk["row"]["item"]] = True
        take(chunk)
        if self._progress:
            self._progress(int(np.count_nonzero(self._done)), len(self._done))
