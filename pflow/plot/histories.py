"""The picture of how one solve converged."""

from typing import Any

import numpy as np

from ..errors import InputError
from .comparison import histories
from .figure import new_figure, on_log_scale

# The columns of a history that each panel has.
_ERRORS = {
    "mismatch_pu": "largest mismatch, pu",
    "step": "largest step",
    "infeasibility": "infeasibility, pu",
    "dual_infeasibility": "dual infeasibility",
    "gap": "gap",
}
_LENGTHS = {"primal_step": "primal", "dual_step": "dual"}
_CONDITION = {"condition_number": "condition number"}


def convergence(result: Any) -> Any:
    """A figure of the `history` of a power flow, an OPF or a market dispatch, with or without a solution.

    Attempts follow one another. Step lengths and condition numbers get a panel each, if the history has them.
    For a comparison it has a panel for each case and objective, and a curve for each method.
    """
    if hasattr(result, "run"):
        return histories(result)
    if not hasattr(result, "history") or not hasattr(result, "attempt"):
        raise InputError(f"a {type(result).__name__} has no history of iterations to draw")
    history = result.history.columns()
    panels = [
        (title, shown)
        for title, labels in (("Error", _ERRORS), ("Step length", _LENGTHS), ("Condition number", _CONDITION))
        if (shown := {name: label for name, label in labels.items() if np.isfinite(history.get(name, [])).any()})
    ]
    if not panels:
        raise InputError("the result holds no iteration to draw")
    done = np.cumsum(history["iteration"] > 0)
    later = np.flatnonzero(history["iteration"] == 0)[1:]  # the rows at which another attempt starts
    figure = new_figure()
    column = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=[2.5, 1, 1][: len(panels)])[:, 0]
    for axes, (title, shown) in zip(column, panels, strict=True):
        is_length = shown.keys() <= _LENGTHS.keys()
        for name, label in shown.items():
            values = history[name] if is_length else on_log_scale(history[name])
            axes.plot(np.insert(1.0 * done, later, np.nan), np.insert(values, later, np.nan), ".-", label=label)
        for row in later:
            axes.axvline(done[row], color="grey", linewidth=0.6)
        axes.set(ylabel=title, yscale="linear" if is_length else "log")
        axes.grid(alpha=0.3)
        if len(shown) > 1:
            axes.legend(fontsize="small")
    for row, method in zip([0, *later], result.attempt.method, strict=True):
        place = {"xycoords": ("data", "axes fraction"), "xytext": (3, 3), "textcoords": "offset points"}
        column[0].annotate(method, (done[row], 0), rotation=90, fontsize="x-small", color="grey", **place)
    column[0].set_title(f"{result.status.replace('_', ' ').capitalize()} after {result.iterations} iterations")
    column[-1].set_xlabel("Iteration")
    column[-1].xaxis.get_major_locator().set_params(integer=True)
    return figure
