"""Where a command's work is done, and where its result goes."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Exit, Option

from ..errors import InputError, optional
from . import flags, terminal

_LONG = "Long runs"


@dataclass
class Output:
    """The flags of every study's output."""

    json: flags.Json = False
    out: flags.Out = None
    overwrite: flags.Overwrite = False
    top: flags.Top = 15

    def __post_init__(self) -> None:
        self._target: Any = None

    @property
    def is_folder(self) -> bool:
        """Whether --out names a result folder, and not a CSV file."""
        return self.out is not None and self.out.suffix.lower() != ".csv"

    @contextmanager
    def working(self, main_table: str, *, study_writes_folder: bool = False) -> Iterator[Callable[[int, int], None]]:
        """Around a study, with a progress bar to call. A place that cannot take the result is refused first."""
        if self.out and not self.is_folder:
            from ..io.export import CsvTarget

            self._target = CsvTarget(self.out, main_table, self.overwrite)
        elif self.out and not study_writes_folder:
            from ..io.folder import Folder

            self._target = Folder(self.out, overwrite=self.overwrite)
        with terminal.working() as progress:
            yield progress

    def deliver(self, result: Any, show: Callable[[int], None]) -> None:
        """A study's notes, its files, and then its JSON or its tables for people, which `show(top)` prints."""
        terminal.deliver(result, self._target, self.json, lambda: show(self.top))


def finish(answered: bool, findings: bool = False) -> None:
    """End a command with its exit status."""
    if not answered or findings:
        raise Exit(terminal.FINDINGS if answered else terminal.NO_ANSWER)


@dataclass
class Spread:
    """The flags of a study that runs in chunks."""

    threads: Annotated[int | None, Option(help="By default all cores.", rich_help_panel=_LONG)] = None
    workers: Annotated[
        int | None,
        Option(min=1, max=4096, help="Start a Dask cluster of this many processes here.", rich_help_panel=_LONG),
    ] = None
    scheduler: Annotated[str | None, Option(help="Join the Dask cluster at this address.", rich_help_panel=_LONG)] = (
        None
    )
    resume: Annotated[
        bool, Option("--resume", help="Finish the run whose folder --out names.", rich_help_panel=_LONG)
    ] = False

    @contextmanager
    def solving(self, output: Output, main_table: str) -> Iterator[tuple[dict[str, Any], Callable[[int, int], None]]]:
        """Like `Output.working`, and first gives the study's options for where it runs."""
        if sum(flag is not None for flag in (self.threads, self.workers, self.scheduler)) > 1:
            raise InputError("give only one of --threads, --workers and --scheduler")
        if self.resume and not output.is_folder:
            raise InputError("--resume needs --out FOLDER")
        with ExitStack() as stack:
            progress = stack.enter_context(output.working(main_table, study_writes_folder=True))
            options = {"threads": self.threads, "client": self._client(stack), "resume": self.resume}
            yield options | {"out": output.out if output.is_folder else None, "overwrite": output.overwrite}, progress

    def _client(self, stack: ExitStack) -> Any:
        if self.workers is None and self.scheduler is None:
            return None
        distributed = optional("distributed", "cluster")
        if self.workers:
            from ..studies.workers import local_cluster

            return stack.enter_context(distributed.Client(stack.enter_context(local_cluster(self.workers))))
        try:
            client = stack.enter_context(distributed.Client(self.scheduler))
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {self.scheduler}: cannot join the cluster: {error}") from None
        if not client.nthreads():
            terminal.tell("The cluster has no worker yet. Waiting for one.")
        return client
