"""The terminal: results go to stdout; errors, notes and progress to stderr."""

import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, Literal

import typer
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Table

from ..errors import DataWarning, InputError
from . import streams

if TYPE_CHECKING:
    from ..report.summary import KeyFigure, ShortTable, ShownColumn, Summary

BAD_INPUT, INTERRUPTED = 2, 130  # exit statuses; a result's summary gives the others
_NO_FOLDING = 1000  # columns


def printable(text: str) -> str:
    """Text without control characters. Names come from files, and must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def tell(message: str) -> None:
    """A line on stderr."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def warn(notes: Iterable[str]) -> None:
    """What was repaired or left out."""
    for note in notes:
        tell(f"warning: {note}")


def print_json(result: Any) -> None:
    """A whole result."""
    from ..io.export import plain

    print(json.dumps(plain(result), allow_nan=False))


def print_summary(title: str, summary: "Summary", top: int) -> None:
    """A result for people, with at most `top` rows in a ranked table."""
    for line in (f"{title}: {summary.headline}", summary.verdict, *summary.explanations):
        print(printable(line))
    if summary.figures:
        print()
        print_figures(summary.figures)
    if summary.options:
        print(f"\nOptions: {printable('; '.join(summary.options))}.")
    for table in summary.short_tables(top):
        print_table(table)
    for part_title, part in summary.parts.items():
        print()
        print_summary(part_title, part, top)


def print_figures(figures: Sequence["KeyFigure"]) -> None:
    """A line for each, with the values aligned."""
    width = max(len(figure.label) for figure in figures)
    for label, value, detail in figures:
        print(printable(f"{label:<{width}}  {value} {detail}".rstrip()))


def print_table(short: "ShortTable") -> None:
    """A table under its title, unless it has no rows. In a pipe or a file, each row is one line.

    On a screen that is too narrow, spare columns go, the widest first, before any cell is folded.
    """
    if not short.rows:
        return
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else _NO_FOLDING)
    columns = [column._replace(cells=list(map(printable, column.cells))) for column in short.filled]
    for spare in sorted((column for column in columns if column.spare), key=_width, reverse=True):
        if sum(map(_width, columns)) > console.width:
            columns = [column for column in columns if column is not spare]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column in columns:
        justify: Literal["left", "right"] = "left" if column.align_left else "right"
        table.add_column(printable(column.heading), justify=justify, overflow="fold", no_wrap=not column.align_left)
    for cells in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*cells)
    print(f"\n{printable(short.title)}" + f" ({short.rows:,} of {short.total:,})" * (short.total > short.rows))
    with console.capture() as shown:
        console.print(table)
    print("\n".join(line.rstrip() for line in shown.get().splitlines()))


def _width(column: "ShownColumn") -> int:
    return 2 + max(map(cell_len, [column.heading, *column.cells]))


@contextmanager
def reporting_errors() -> Iterator[None]:
    """Around a command: turn bad input into a message and its exit status, and outlive closed pipes."""
    try:
        with streams.guarded(), warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the same words come with the result's notes
            warnings.showwarning = lambda message, *_: warn([str(message)])
            yield
    except InputError as error:
        with streams.guarded():
            tell(f"error: {error}")
        raise typer.Exit(BAD_INPUT) from None


@contextmanager
def working() -> Iterator[Callable[[int, int], None]]:
    """Around a study: say why the first run waits, end at once on Ctrl-C, and offer a progress bar."""
    from numba.core import event

    console = Console(stderr=True)
    bar = Progress(BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), console=console, transient=True)
    task = bar.add_task("", total=None)

    class CompilingNotice(event.Listener):
        given = False

        def on_start(self, _: object) -> None:
            if not self.given:
                self.given = True
                tell("Compiling kernels for this machine, which can take a minute or two. Later runs start at once.")

        def on_end(self, _: object) -> None:
            pass

    def advance(done: int, total: int) -> None:
        if console.is_terminal:
            bar.update(task, completed=done, total=total)
            bar.start()

    try:
        with ending_on_ctrl_c(), event.install_listener("numba:compile", CompilingNotice()):
            yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def ending_on_ctrl_c() -> Iterator[None]:
    """End at once. An exception could be swallowed by the compiler's callbacks, or wait for a thread that compiles."""
    console = Console(stderr=True)
    show_cursor = b"" if console.legacy_windows else b"\x1b[?25h"  # the old Windows console would print the code
    farewell = show_cursor + b"\ninterrupted\n" if console.is_terminal else b"interrupted\n"

    def interrupt(*_: object) -> None:
        with suppress(OSError):  # Ctrl-C may have ended the reader of stderr first
            os.write(2, farewell)
        os._exit(INTERRUPTED)

    is_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGINT, interrupt) if is_main else None
    try:
        yield
    finally:
        if previous is not None:
            signal.signal(signal.SIGINT, previous)
