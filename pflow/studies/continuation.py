"""The `ContinuationPowerFlow` study."""

from collections.abc import Iterable

import numpy as np

from .. import options
from ..continuation import curtailment, direct, published, report, rules
from ..continuation.curtailment import Curtailment
from ..continuation.curve import Curve
from ..continuation.direction import growth
from ..continuation.events import Stops
from ..continuation.loading import Loading
from ..continuation.result import ContinuationResult
from ..continuation.tracer import Event, Steps, Trace, trace
from ..errors import InputError
from ..network.model import Network, bus_rows
from ..powerflow import diagnosis, status
from ..powerflow.fallbacks import Start
from ..powerflow.regulators import ControlOptions, Regulators
from ..powerflow.result import PowerFlowResult
from ..table import Floats, sum_by
from .power_flow import PowerFlow

METHODS = ("exact_events", "local_parameter", "tangent_index", "hybrid", "curtailment", "direct")


class ContinuationPowerFlow:
    """The P-V curve from the base case, at load factor 1, to the largest load factor that has a solution.

    Args:
        q_limits: Hold reactive limits. A margin without them misleads, so they are on.
        slack_q_limits: Limit reference buses too.
        direction: "all" scales loads and outputs, "loads" the loads alone. A network is a target at load factor 2.
        buses, areas: Let only these grow.
        shared_slack: Share what the slack would take by `net.gen.participation`, without active limits.
        lower_half: Go on past the end, back to the starting load.
        stop_at_voltage, stop_at_flow: End at the first voltage or flow limit.
        rating, vm_min_pu, vm_max_pu, start, tol: As in `PowerFlow`.
        step, min_step, max_steps: The largest change of any angle (rad) or relative voltage in a step;
            the floor under it; the cap on steps.
        curve_buses: The buses whose curves the result holds, or "all". By default the weakest.
        method: "exact_events", or the source's "local_parameter", "tangent_index", "hybrid", "curtailment" or "direct".
            All end at the same point.
        published: Run that method as printed. It then gives an estimate, which can be wrong.
        gain, detection, cut, first_load_factor: Parameters of those methods, described in the manual.
    """

    def __init__(
        self,
        net: Network,
        *,
        q_limits: bool = True,
        slack_q_limits: bool = False,
        direction: str | Network = "all",
        buses: Iterable[int] | None = None,
        areas: Iterable[int] | None = None,
        shared_slack: bool = False,
        lower_half: bool = False,
        stop_at_voltage: bool = False,
        stop_at_flow: bool = False,
        rating: str = "A",
        vm_min_pu: float | None = None,
        vm_max_pu: float | None = None,
        start: str | PowerFlowResult = "case",
        tol: float = 1e-8,
        step: float = 0.3,
        min_step: float = 1e-8,
        max_steps: int = 10_000,
        curve_buses: Iterable[int] | str | None = None,
        method: str = "exact_events",
        published: bool = False,
        gain: float | None = None,
        detection: str = "p",
        cut: str = "tangent_plane",
        first_load_factor: float | None = None,
    ) -> None:
        self._method, self._published = options.choice("method", method, METHODS), options.flag("published", published)
        self._detection, self._cut = (
            options.choice("detection", detection, ("p", "q")),
            options.choice("cut", cut, curtailment.CUTS),
        )
        self._gain = None if gain is None else options.positive("gain", gain)
        self._first = None if first_load_factor is None else options.positive("first_load_factor", first_load_factor)
        flags = {
            "shared_slack": shared_slack,
            "lower_half": lower_half,
            "stop_at_voltage": stop_at_voltage,
            "stop_at_flow": stop_at_flow,
        }
        extras = [name for name, value in flags.items() if options.flag(name, value)]
        from_beyond = method in ("curtailment", "direct")
        for refused, message in (
            (published and method == "exact_events", "published needs one of the source's methods"),
            (
                extras and (published or from_beyond),
                f"{', '.join(extras)}: this needs a method that traces with events",
            ),
            (gain is not None and method != "local_parameter", "gain belongs to the method local_parameter"),
            (detection != "p" and not (published and method == "hybrid"), "detection belongs to the published hybrid"),
            (
                (cut != "tangent_plane" or self._first) and not from_beyond,
                "cut and first_load_factor belong to curtailment and direct",
            ),
        ):
            if refused:
                raise InputError(message)

        self._flow = flow = PowerFlow(
            net,
            start=start,
            tol=tol,
            q_limits=q_limits,
            slack_q_limits=slack_q_limits,
            rating=rating,
            vm_min_pu=vm_min_pu,
            vm_max_pu=vm_max_pu,
        )
        grid, bounds = flow._grid, flow._bounds
        self._growth = growth(flow._case, direction, buses, areas, shared_slack)
        case = flow._case.growing(self._growth.dependent)
        self._loading = Loading(
            case, self._growth.injection, self._share() if shared_slack else None, flow._space, flow._settings.tol
        )
        stops = Stops(rating=bounds.rating_mva[grid.branch_row] / net.base_mva if stop_at_flow else None)
        if stop_at_voltage:  # a little outside, so that a voltage which is held on its limit stops nothing
            stops = stops._replace(vm_min=bounds.vm_min[grid.bus_row] - 2e-7, vm_max=bounds.vm_max[grid.bus_row] + 2e-7)
        limits = (
            options.positive("step", step),
            options.positive("min_step", min_step),
            options.count("max_steps", max_steps),
        )
        self._steps = Steps(*limits, lower_half=lower_half, stops=stops)
        if isinstance(curve_buses, str):
            curve_buses = net.bus.id if options.choice("curve_buses", curve_buses, ("all",)) else None
        self._shown = None if curve_buses is None else bus_rows(net, curve_buses)
        self._notes = [note for note in flow._reporter.notes if stop_at_flow or note not in bounds.notes]

    def solve(self) -> ContinuationResult:
        """Trace the curve. One that is cut short comes back with its points and the reason."""
        return self._result(*self._trace())

    def _trace(self) -> tuple[Curve | None, Trace, Curtailment]:
        curve, cuts = self._base_curve(), Curtailment()
        if curve is None:
            found = Trace(end=Event(-1, report.NO_SOLUTION, -1))
        elif self._method in ("curtailment", "direct"):
            curve, found, cuts = self._from_beyond(curve)
        else:
            rule = self._rule()
            found = (
                published.follow(curve, self._steps, rule)
                if rule and self._published
                else trace(curve, self._steps, rule)
            )
        return curve, found, cuts

    def _result(self, curve: Curve | None, found: Trace, cuts: Curtailment) -> ContinuationResult:
        return report.result(self._loading.case, self._growth, curve, found, cuts, self._shown, self._notes)

    def _base_curve(self) -> Curve | None:
        """The curve through the base case or, if that has no solution, through a lighter load."""
        loading, start = self._loading, self._flow._start
        route = loading.route(1.0)
        attempt = route.retry(route.warmed_up() if start.name == "flat" else start, False)
        if attempt.status == status.ROUND_OFF and (note := diagnosis.explain(attempt, loading.tol)) not in self._notes:
            self._notes.append(note)
        return loading.curve(attempt, 1.0) or loading.lighter() or loading.curve(route.auto(start), 1.0)

    def _rule(self) -> rules.Rule | None:
        if self._method == "local_parameter":
            return rules.LocalParameter(self._steps.largest, self._gain)
        if self._method == "hybrid":
            return rules.Hybrid(self._published, self._detection)
        return rules.TangentIndex() if self._method == "tangent_index" else None

    def _from_beyond(self, curve: Curve) -> tuple[Curve, Trace, Curtailment]:
        """Curtailment, and the direct method from its last stall. Unless as published, an exact trace finishes them."""
        loading, least, is_direct = self._loading, curve.load_factor, self._method == "direct"
        base, solved = Start("base", curve.point.v.copy(), curve.point.bus_states()), curve.save()
        cuts, at = Curtailment(), curve
        if not (is_direct and self._published and self._first is None):
            first = self._first or 4.0
            once = is_direct and self._published
            cuts = curtailment.curtail(
                loading, base, least, first, self._cut, guarded=is_direct or not self._published, runs=1 if once else 40
            )
        estimate, back_off = cuts.estimate, curtailment.CLOSE
        if is_direct:
            if cuts.stall:
                at = loading.restarted(cuts.stall)
                stalled = next(trial for trial in reversed(cuts.trials) if trial.load_factor == at.load_factor)
                at.shift(at.long(value=stalled.next_load_factor - at.load_factor))
            found = (cuts.stall is not None or self._published) and direct.collapse_point(at)
            estimate, back_off = (at.load_factor, 1e-4) if found else (None if self._published else estimate, back_off)
        if self._published:
            points = [solved, at.save()] if is_direct and estimate is not None else [solved]
            end = Event(len(points) - 1, report.DIVERGED if estimate is None else published.ESTIMATE, -1)
            return at, Trace(points, end=end, tangent=at.tangent if len(points) > 1 else None, estimate=estimate), cuts
        near = None if estimate is None else curtailment.approach(loading, base, least, estimate, back_off)
        curve = near or curve
        curve.iterations += at.iterations if at is not curve else 0
        return curve, trace(curve, self._steps), cuts

    def _share(self) -> Floats:
        case, grid = self._flow._case, self._flow._grid
        if len(case.references) > 1:
            raise InputError("a shared slack in a continuation needs one energised island with one reference")
        share = sum_by(grid.gen_bus, Regulators(case, ControlOptions(shared_slack=True)).participation, grid.size)
        return share / np.sum(share)
