"""The canvas of every picture."""

from pathlib import Path
from typing import Any

from .. import options
from ..errors import InputError, optional


def new_figure() -> Any:
    """A Matplotlib figure that is tied to no window."""
    return optional("matplotlib.figure", "plot").Figure(figsize=(8, 5), layout="constrained")


def check_target(path: Path) -> None:
    """Refuse, before any work is done, a picture that cannot be drawn."""
    suffixes = [suffix for suffix in new_figure().canvas.get_supported_filetypes() if suffix != "pgf"]  # needs LaTeX
    options.choice("the suffix of --plot", path.suffix[1:].lower(), suffixes)


def save(figure: Any, path: Path) -> None:
    """Write a figure in the format that its suffix names."""
    try:
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}") from None
