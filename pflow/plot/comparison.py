"""Pictures of a comparison of methods."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import options
from ..errors import InputError
from ..table import Floats
from .figure import new_figure, on_log_scale

if TYPE_CHECKING:
    from ..studies.comparison import ComparisonResult

_MOST_PANELS, _PANELS_ACROSS = 18, 3
_DASHES = ("-", "--", ":", "-.")
_RATIOS = {"seconds": ("time_ratio", "Time"), "iterations": ("iteration_ratio", "Iterations")}
_AXES = {
    "pf": ("Iteration", "Largest mismatch, pu"),
    "cpf": ("Point", "Distance from the largest load factor"),
    "opf": ("Iteration", "The larger of infeasibility and gap"),
}


def performance_profile(result: "ComparisonResult", by: str = "seconds") -> Any:
    """A figure of the share of problems that each method solves within a factor of the best, after Dolan and Moré.

    `by` is "seconds" or "iterations". A problem is a case with an objective. A curve ends at the share that was solved.
    """
    column, measure = _RATIOS[options.choice("by", by, _RATIOS)]
    run, ratio = result.run, getattr(result.run, column)
    if np.isnan(ratio).all():
        raise InputError("no run was solved, so there is no profile to draw")
    posed = run.method != ""
    problems = len(set(zip(run.case[posed], run.objective[posed], strict=True)))
    figure, end = new_figure(), 1.5 * np.nanmax(ratio)
    axes, lines = figure.subplots(), []
    for k, (method, start) in enumerate(zip(result.method.method, result.method.start, strict=True)):
        own = np.sort(ratio[(run.method == method) & (run.start == start) & ~np.isnan(ratio)])
        shares = np.append(np.arange(len(own) + 1), len(own)) / problems
        lines += axes.step([1.0, *own, end], shares, where="post", **_style(k))
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(
        xlabel=f"{measure}, over that of the best method", ylabel="Share of the problems solved", ylim=(-0.02, 1.02)
    )
    axes.set_title(f"Performance profile on {problems} problem{'s' * (problems > 1)}")
    axes.grid(alpha=0.3)
    _legend(figure, lines, result)
    return figure


def histories(result: "ComparisonResult") -> Any:
    """A panel for each case and objective, with a curve for each method. Of many, the first are shown."""
    run, history = result.run, result.history
    drawn = np.unique(history.run) - 1
    problems = list(dict.fromkeys(zip(run.case[drawn], run.objective[drawn], strict=True)))
    if not problems:
        raise InputError("no run has a history to draw")
    shown, figure = problems[:_MOST_PANELS], new_figure()
    across = min(len(shown), _PANELS_ACROSS)
    down = -(-len(shown) // across)
    figure.set_size_inches(max(8, 3 * across + 2.5), max(5, 2.2 * down))
    entrants = list(zip(result.method.method, result.method.start, strict=True))
    for place, (case, objective) in enumerate(shown, 1):
        axes, rows = figure.add_subplot(down, across, place), (run.case == case) & (run.objective == objective)
        for row in np.intersect1d(np.flatnonzero(rows), drawn):
            points = history.run == row + 1
            errors = on_log_scale(_errors(result, points, np.fmax.reduce(run.value[rows & run.solved], initial=np.nan)))
            style = _style(entrants.index((run.method[row], run.start[row])))
            axes.plot(history.iteration[points], errors, marker=".", markersize=3, **style)
        if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
            axes.set_yscale("log")
        axes.set_title(_plain(f"{case}, {objective}" if objective else case), fontsize="medium")
        axes.xaxis.get_major_locator().set_params(integer=True, nbins=5)
        axes.tick_params(labelsize="small")
        axes.grid(alpha=0.3)
    across_label, up_label = _AXES[result.study]
    left_out = f" (the first {len(shown)} of {len(problems)} problems)" if len(shown) < len(problems) else ""
    figure.supxlabel(across_label + left_out, fontsize="medium")
    figure.supylabel(up_label, fontsize="medium")
    _legend(figure, [axes.plot([], [], **_style(k))[0] for k in range(len(entrants))], result)
    return figure


def _errors(result: "ComparisonResult", points: Any, largest_value: float) -> Floats:
    history = result.history
    if result.study == "cpf":
        return np.abs(history.value[points] - largest_value)
    return np.fmax(history.mismatch_pu[points], history.gap[points])


def _style(entrant: int) -> dict[str, Any]:
    return {"color": f"C{entrant % 10}", "linestyle": _DASHES[(entrant + entrant // 10) % 4], "linewidth": 1.3}


def _legend(figure: Any, lines: list[Any], result: "ComparisonResult") -> None:
    totals = result.method
    labels = totals.method if len(set(totals.start)) == 1 else totals.method + " from " + totals.start
    figure.legend(lines, [f" {_plain(label)}" for label in labels], loc="outside right upper", fontsize="x-small")


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
