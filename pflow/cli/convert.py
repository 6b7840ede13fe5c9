"""`pflow convert`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import InputError
from . import flags, terminal
from .groups import Source


def convert(
    source: Source,
    target: Annotated[Path, Argument(help="The file to write: NAME.m, NAME.mat or NAME.raw.", show_default=False)],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the target if it exists.")] = False,
    live_devices: Annotated[
        bool,
        Option(
            "--live-devices", help="In RAW, leave HVDC, FACTS and correction tables for the other program to solve."
        ),
    ] = False,
    json: flags.Json = False,
) -> None:
    """Write a case as MATPOWER .m or .mat, or PSS/E RAW version 33, and say what the target cannot hold."""
    from ..io.files import save

    if target.exists() and not overwrite:
        raise InputError(f"{target} exists; --overwrite replaces it")
    net = source.load()
    comment = "\n".join([f"Converted from {Path(source.case).name}", *net.notes])
    notes = [*net.notes, *save(net, target, comment=comment, live_devices=live_devices)]
    terminal.warn(notes)
    counts = {"buses": len(net.bus), "generators": len(net.gen), "branches": len(net.branch)}
    if json:
        terminal.print_json({"target": str(target), **counts, "notes": notes})
    else:
        print(f"wrote {target}: " + ", ".join(f"{count:,} {name}" for name, count in counts.items()))
