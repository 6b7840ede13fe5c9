"""The canvas of every picture, and the marks that pictures share."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import options
from ..errors import InputError, optional
from ..table import Floats

REACTIVE_LIMIT_MARKS = {"q_max": "^", "q_min": "v", "pv": "o"}


def new_figure() -> Any:
    """A Matplotlib figure that belongs to no window."""
    return optional("matplotlib.figure", "plot").Figure(figsize=(8, 5), layout="constrained")


def mark_events(axes: Any, kind: str, x: Floats, y: Floats) -> None:
    """Mark the events of one kind on a curve: small and black for reactive limits, and a red star for the others."""
    label = "back to pv" if kind == "pv" else kind.replace("_", " ")
    if kind in REACTIVE_LIMIT_MARKS:
        axes.scatter(x, y, marker=REACTIVE_LIMIT_MARKS[kind], s=22, c="black", zorder=3, label=label)
    else:
        axes.scatter(x, y, marker="*", s=140, c="red", zorder=3, label=label)


def on_log_scale(values: Floats) -> Floats:
    """The values within the range that a logarithmic axis can draw. One that is not finite is left out."""
    return np.where(np.isfinite(values), np.clip(values, 1e-17, 1e30), np.nan)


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
