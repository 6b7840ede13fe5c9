"""The terminal: results go to stdout; errors, notes and progress to stderr."""

import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Table

from ..errors import DataWarning, InputError

NO_ANSWER, BAD_INPUT, FINDINGS, INTERRUPTED = 1, 2, 3, 130


def tell(message: str) -> None:
    """A line on stderr."""
    print(message, file=sys.stderr, flush=True)


def warn(notes: Iterable[str]) -> None:
    """What was repaired or left out."""
    for note in notes:
        tell(f"warning: {note}")


def print_json(result: Any) -> None:
    """A whole result."""
    from ..io.export import plain

    print(json.dumps(plain(result), allow_nan=False))


def cell(value: float, form: str) -> str:
    """A number for people, or a dash if there is none."""
    return format(value, form) if value == value else "-"


def print_table(title: str, header: Iterable[str], rows: Iterable[Iterable[object]], total: int = 0) -> None:
    """A table for people. A heading that starts with '<' is aligned left. `total` is the count before rows were cut."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in header:
        table.add_column(heading.lstrip("<"), justify="left" if heading.startswith("<") else "right", overflow="fold")
    for row in rows:
        table.add_row(*("".join(c if c.isprintable() else " " for c in str(cell)) for cell in row))
    if table.row_count:
        print(f"\n{title}" + (f" ({table.row_count:,} of {total:,})" if total > table.row_count else ""))
        console = Console(markup=False, highlight=False, width=None if sys.stdout.isatty() else 160)
        with console.capture() as text:  # Rich would end the program if the reader of a pipe has left
            console.print(table)
        print(text.get(), end="")


@contextmanager
def printing() -> Iterator[None]:
    """Go on if the reader of stdout leaves, as `head` does: files and the exit status are still due."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def megawatts(value: float) -> str:
    """Whole numbers, but two digits of a feeder's small loads."""
    return format(value, ".0f" if abs(value) >= 10 else "z.2g")


def outage_label(table: Any, row: int) -> str:
    """An outage's name, with the ends of its one branch."""
    ends = table.from_bus[row], table.to_bus[row]
    return table.name[row] + (f" ({ends[0]:.0f}-{ends[1]:.0f})" if ends[0] == ends[0] else "")


@contextmanager
def reporting_errors() -> Iterator[None]:
    """Turn bad input into a message and its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the same words come with the result's notes
            yield
    except InputError as error:
        tell(f"error: {error}")
        raise typer.Exit(BAD_INPUT) from None


@contextmanager
def working() -> Iterator[Callable[[int, int], None]]:
    """Around a study: say why the first run waits, end at once on Ctrl-C, and offer a progress bar."""
    from numba.core import event

    console = Console(stderr=True)
    bar = Progress(BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), console=console, transient=True)
    task = bar.add_task("", total=None)

    class Notice(event.Listener):
        given = False

        def on_start(self, _: object) -> None:
            if not self.given:
                self.given = True
                tell("Compiling kernels for this machine, which takes up to a minute. Later runs start at once.")

        def on_end(self, _: object) -> None:
            pass

    def advance(done: int, total: int) -> None:
        if console.is_terminal:
            bar.update(task, completed=done, total=total)
            bar.start()

    def interrupt(*_: object) -> None:
        # An exception could be swallowed by the compiler's callbacks, or wait for a thread that is compiling.
        os.write(2, b"\x1b[?25h\ninterrupted\n" if console.is_terminal else b"interrupted\n")
        os._exit(INTERRUPTED)

    is_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGINT, interrupt) if is_main else None
    try:
        with event.install_listener("numba:compile", Notice()):
            yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
        if previous is not None:
            signal.signal(signal.SIGINT, previous)
