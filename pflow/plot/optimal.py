"""Pictures of an optimal continuation and of Pareto fronts."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..table import Floats
from .figure import REACTIVE_LIMIT_MARKS, mark_events, new_figure
from .profile import at_real_buses

if TYPE_CHECKING:
    from ..studies.optimal_continuation import OptimalContinuationResult, ParetoResult

_MOST_UNITS, _MOST_FRONTS = 10, 9


def optimal_curve(result: "OptimalContinuationResult", bus: int | None = None) -> Any:
    """A bus's optimal P-V curve, by default the weakest's, beside the ordinary one of the first dispatch, scaled."""
    figure, axes = _canvas(result, "Voltage, pu")
    if not len(result.point):
        return figure
    table, at, event = result.bus, result.point.load_factor, result.event
    bus = _shown_bus(result, bus)
    vm = table.vm_pu[table.id == bus]
    axes.plot(*_ordinary(result, bus), "--", color="grey", label="ordinary")
    axes.plot(at, vm, ".-", label="optimal")
    for kind in REACTIVE_LIMIT_MARKS:
        if len(where := event.load_factor[event.kind == kind]):
            mark_events(axes, kind, where, np.interp(where, at, vm))
    if np.isfinite(result.fold_load_factor):
        axes.axvline(result.fold_load_factor, color="red", linewidth=1, linestyle=":", label="first contact")
    figure.legend(title=f"bus {bus}", loc="outside right upper", fontsize="small")
    return figure


def _shown_bus(result: "OptimalContinuationResult", bus: int | None) -> int:
    """The bus that was asked for, or else that with the lowest voltage at the end."""
    table = result.bus
    if bus is None:
        last = table.point == len(result.point)
        return int(table.id[last][np.nanargmin(at_real_buses(table.vm_pu[last], result.network_at(1)))])
    if bus not in table.id:
        raise InputError(f"the result has no bus {bus}")
    return bus


def _ordinary(result: "OptimalContinuationResult", bus: int) -> tuple[Floats, Floats]:
    """The same loads, with every output of the first point growing in proportion to their total."""
    from ..network.loads import whole_load
    from ..studies.continuation import ContinuationPowerFlow
    from ..studies.optimal_continuation.result import direction_of

    first, net, direction = result.point.load_factor[0], result.network_at(1), direction_of(result)
    target = net.replace(bus=direction.at(first + 1).bus)
    now, then = (whole_load(loads).real.sum() for loads in (net, target))
    target = target.replace(gen=net.gen.replace(p_mw=net.gen.p_mw * (then / now if now > 0 else 1)))
    try:
        study = ContinuationPowerFlow(
            net, direction=target, slack_q_limits=direction.slack_q_limits, curve_buses=[bus], step=0.03
        )
    except InputError:  # only the reference's own load grows, so there is no such curve
        return np.empty(0), np.empty(0)
    curve = study.solve().curve
    return curve.load_factor + first - 1, curve.vm_pu


def optimal_dispatch(result: "OptimalContinuationResult") -> Any:
    """The units' active outputs against the load factor: of many, the ten that move most."""
    figure, axes = _canvas(result, "Output, MW")
    if len(result.point):
        gen, p = result.gen, result.gen.p_mw.reshape(len(result.point), -1)
        for k in np.sort(np.argsort(-np.ptp(p, axis=0), kind="stable")[:_MOST_UNITS]):
            axes.plot(result.point.load_factor, p[:, k], ".-", label=f"gen {gen.row[k]} at bus {gen.bus[k]}")
        title = f"{_MOST_UNITS} of {p.shape[1]} units" if p.shape[1] > _MOST_UNITS else None
        figure.legend(title=title, loc="outside right upper", fontsize="small")
    return figure


def _canvas(result: "OptimalContinuationResult", label: str) -> tuple[Any, Any]:
    figure = new_figure()
    axes = figure.subplots()
    title = f"Largest load factor {result.max_load_factor:.5f}" if len(result.point) else "No point"
    axes.set(xlabel="Load factor", ylabel=label, title=f"{title} ({result.status.replace('_', ' ')})")
    axes.grid(alpha=0.3)
    return figure, axes


def anchor_curves(result: "ParetoResult", bus: int | None = None) -> Any:
    """A bus's P-V curves, by default the weakest's, at the cheapest and the cleanest dispatch and between them."""
    figure, axes = _canvas(result.main, "Voltage, pu")
    if not len(result.front):
        return figure
    front, bus = result.front, _shown_bus(result.main, bus)
    vm, on_fold = result.bus.vm_pu[result.bus.id == bus], np.zeros(len(front), dtype=bool)
    # Where the anchors coincide, a front is one point, and that belongs to every curve.
    _, loading, counts = np.unique(front.load_factor, return_inverse=True, return_counts=True)
    alone = counts[loading] == 1
    for label, weight, style in (("cheapest", 1.0, ".-"), ("cleanest", 0.0, ".-"), ("main trajectory", 0.5, "k--")):
        rows = (front.cost_weight == weight) | alone
        axes.plot(front.load_factor[rows], vm[rows], style, linewidth=1 if weight == 0.5 else 1.5, label=label)
        on_fold |= rows & front.on_fold
    if on_fold.any():
        axes.scatter(front.load_factor[on_fold], vm[on_fold], marker="x", s=25, c="red", zorder=3, label="on the fold")
    figure.legend(title=f"bus {bus}", loc="outside right upper", fontsize="small")
    return figure


def fronts(result: "ParetoResult") -> Any:
    """The fronts, each measured from its own utopia point. Of many, nine that are evenly spread."""
    figure, front = new_figure(), result.front
    axes = figure.subplots()
    loadings, counts = np.unique(front.load_factor, return_counts=True)
    loadings = loadings[counts > 1] if (counts > 1).any() else loadings
    for k in np.unique(np.linspace(0, len(loadings) - 1, min(len(loadings), _MOST_FRONTS)).round().astype(int)):
        rows = (front.load_factor == loadings[k]) & front.converged
        cost, emission = (values[rows] - values[rows].min() for values in (front.cost, front.emission))
        (line,) = axes.plot(cost, emission, ".-", label=f"{loadings[k]:.4g}")
        main, dominated = front.cost_weight[rows] == 0.5, front.dominated[rows]
        axes.scatter(cost[main], emission[main], s=70, facecolors="none", edgecolors=line.get_color())
        axes.scatter(cost[dominated], emission[dominated], marker="x", c="red", zorder=3)
    axes.set(
        xlabel="Cost above the least, $/h",
        ylabel="Emission above the least, kg/h",
        title="Pareto fronts (circled: the main trajectory"
        + ("; crossed: dominated)" if front.dominated.any() else ")"),
    )
    axes.grid(alpha=0.3)
    if len(loadings):
        figure.legend(title="Load factor", loc="outside right upper", fontsize="small")
    return figure
