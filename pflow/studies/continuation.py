"""The `ContinuationPowerFlow` study."""

from collections.abc import Iterable

from .. import options
from ..continuation import curtailment
from ..continuation.direction import Direction
from ..continuation.events import Stops
from ..continuation.result import ContinuationResult
from ..continuation.setup import Continuation
from ..continuation.source_methods import FROM_BEYOND, SourceMethod
from ..continuation.tracer import Steps
from ..errors import InputError
from ..model.controls.choice import ControlOptions, Kinds
from ..model.merging import merge_none, merge_unused
from ..network.model import Network, bus_rows
from ..powerflow.base import BaseFlow
from ..powerflow.result import PowerFlowResult

METHODS = ("exact_events", "local_parameter", "tangent_index", "hybrid", "curtailment", "direct")


class ContinuationPowerFlow:
    """The P-V curve from the base case, at load factor 1, to the largest load factor that has a solution.

    Args:
        q_limits: Hold reactive limits. A margin without them misleads, so they are on.
        slack_q_limits: Limit reference buses too.
        direction: "all" scales outputs and scalable loads, "loads" those alone. A network is a target at factor 2.
        buses, areas: Let only these grow.
        shared_slack: Share what the slack would take by `net.gen.participation`, without active limits.
        lower_half: Go on past the end, back to the starting load.
        stop_at_voltage, stop_at_flow: End at the first voltage or flow limit.
        controls: As in `PowerFlow`. The fast ones act along the curve, and their limits are events. Taps, shifters and
            discrete shunts take their steps in the base case, and keep them.
        rating, current_ratings, vm_min_pu, vm_max_pu, start, tol: As in `PowerFlow`.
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
        controls: Kinds = "none",
        current_ratings: bool = False,
    ) -> None:
        self._method = SourceMethod(
            options.choice("method", method, METHODS),
            options.flag("published", published),
            None if gain is None else options.positive("gain", gain),
            options.choice("detection", detection, ("p", "q")),
            options.choice("cut", cut, curtailment.CUTS),
            None if first_load_factor is None else options.positive("first_load_factor", first_load_factor),
        )
        flags = {
            "shared_slack": shared_slack,
            "lower_half": lower_half,
            "stop_at_voltage": stop_at_voltage,
            "stop_at_flow": stop_at_flow,
        }
        extras = [name for name, value in flags.items() if options.flag(name, value)]
        from_beyond, wanted = method in FROM_BEYOND, ControlOptions.of(controls)
        for refused, message in (
            (
                published and method == "exact_events",
                "published needs one of the methods local_parameter, tangent_index, hybrid, curtailment or direct",
            ),
            (
                extras and (published or from_beyond),
                f"{', '.join(extras)}: this cannot be used with published, or with the methods curtailment and direct",
            ),
            (
                wanted.has_devices and (method != "exact_events" or shared_slack),
                "controls need the method exact_events, and cannot be used with shared_slack",
            ),
            (gain is not None and method != "local_parameter", "gain belongs to the method local_parameter"),
            (
                detection != "p" and not (published and method == "hybrid"),
                "detection belongs to the method hybrid, and needs published",
            ),
            (
                (cut != "tangent_plane" or first_load_factor) and not from_beyond,
                "cut and first_load_factor belong to the methods curtailment and direct",
            ),
        ):
            if refused:
                raise InputError(message)

        if wanted.has_devices:
            from ..continuation.controlled import with_steps_taken

            net, wanted = with_steps_taken(
                net, wanted, start=start, tol=tol, q_limits=q_limits, slack_q_limits=slack_q_limits
            )
        flow = BaseFlow.of(
            net,
            merge=merge_none if stop_at_voltage or stop_at_flow else merge_unused,
            start=start,
            tol=tol,
            q_limits=q_limits,
            slack_q_limits=slack_q_limits,
            rating=rating,
            vm_min_pu=vm_min_pu,
            vm_max_pu=vm_max_pu,
            current_ratings=options.flag("current_ratings", current_ratings),
            controls=wanted,
        )
        steps = Steps(
            largest=options.positive("step", step),
            least=options.positive("min_step", min_step),
            most=options.count("max_steps", max_steps),
            lower_half=lower_half,
            stops=Stops.of(flow.case, flow.monitor, stop_at_voltage, stop_at_flow),
        )
        self._continuation = Continuation(flow, Direction(flow.case, direction, buses, areas), steps, shared_slack)
        if isinstance(curve_buses, str):
            options.choice("curve_buses", curve_buses, ("all",))
            curve_buses = net.bus.id
        self._shown = None if curve_buses is None else bus_rows(net, curve_buses)

    def solve(self) -> ContinuationResult:
        """Trace the curve. One that is cut short comes back with its points and the reason."""
        continuation = self._continuation
        curve = continuation.first_curve()
        if curve is None or self._method.name == "exact_events":
            return continuation.result(curve, continuation.trace(curve), shown=self._shown)
        return continuation.result(*self._method.run(continuation.loading, curve, continuation.steps), self._shown)
