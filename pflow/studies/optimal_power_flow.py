"""The `OptimalPowerFlow` study."""

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import options
from ..errors import InputError
from ..interior_point import diagnosis, measures
from ..interior_point import published as sources
from ..interior_point import starts as interior
from ..interior_point.directions import METHODS
from ..interior_point.iterate import Iterate
from ..interior_point.settings import SolverSettings
from ..interior_point.solver import INFEASIBLE, ITERATION_LIMIT, solve
from ..model.case import Case
from ..model.monitor import Monitor
from ..network.model import Network
from ..network.validation import find_buses
from ..notes import Note
from ..opf import report, roots, starts
from ..opf.assembler import Assembler
from ..opf.binding import LimitNames
from ..opf.devices import MovingDevices, control_off
from ..opf.dispatch import for_dispatch
from ..opf.limits import OperatingLimits
from ..opf.network import merged_grid, reachable
from ..opf.objectives import OBJECTIVES
from ..opf.result import OptimalPowerFlowResult, Resumable, resumable_of
from ..opf.targets import Target, Targets
from ..opf.units import PowerFactors
from ..powerflow.attempts import Settings
from ..powerflow.base import BaseFlow
from ..table import Floats

STARTS = ("smoothed", "flat", "case", "power_flow", "clamped", "least_violation")
_HOT_BARRIER = 1e-3


class OptimalPowerFlow:
    """AC optimal power flow by interior points. It finds a local optimum.

    Args:
        objective: "cost" ($/h), "losses" (MW), "voltage_deviation", "loadability" or "max_loading" (load factors),
            "least_shunt" or "largest_shunt" (Mvar).
        method: "auto", "primal_dual", "predictor_corrector", "largest_step", "centrality_corrections",
            "predictor_corrector_centrality", "separate_steps", "step_optimised" or "monotone".
        start: "smoothed" (the default), "flat" (the default as published), "case", "power_flow", "clamped",
            "least_violation", or an earlier result for a hot start.
        warm_start: Start from an early, well-centred point of the result given as `start`, not from its optimum.
        published: Run a named method as its source does: unscaled, unregularised, and with its looser tolerances.
        tol: The largest violation of a solution, per unit; also its relative gap.
        tap_control: Move the ratios of `net.tap_changer`; without that table, every off-nominal ratio.
        shunt_control: Move the shunts of `net.switched_shunt`; without that table, every shunt.
        vm_target_pu, tap_target: What "voltage_deviation" aims for, instead of 1: a number, a value for each bus or
            branch row, {bus or row: value}, or "case" for the stored values. NaN stands for no target.
        vm_weight, va_weight: {bus: weight}. "max_loading" then maximises the load factor less the weighted voltages
            (pu) and angles (radians) of those buses.
        load_power_factor: Hold dispatchable loads at their power factor, as MATPOWER does.
        current_ratings: Hold the branches that are `rated_by_current` to their current instead of their MVA.
        rating, vm_min_pu, vm_max_pu: The rating set, and a voltage band instead of each bus's own.
        dense_measures: Log three dense measures of singularity. For small networks only.
        max_iterations, barrier, barrier_tol, centring, step_fraction, clamp, distance, corrections, step_gain:
            The methods' parameters, described in the manual.
    """

    def __init__(
        self,
        net: Network,
        *,
        objective: str = "cost",
        method: str = "auto",
        start: "str | OptimalPowerFlowResult | None" = None,
        warm_start: bool = False,
        published: bool = False,
        tol: float | None = None,
        tap_control: bool = False,
        shunt_control: bool = False,
        load_power_factor: bool = False,
        rating: str = "A",
        vm_min_pu: float | None = None,
        vm_max_pu: float | None = None,
        dense_measures: bool = False,
        max_iterations: int | None = None,
        barrier: float | None = None,
        barrier_tol: float | None = None,
        centring: float | None = None,
        step_fraction: float | None = None,
        clamp: float | None = None,
        distance: float | str | None = None,
        corrections: int | str | None = None,
        step_gain: float | None = None,
        current_ratings: bool = False,
        vm_target_pu: Target = None,
        tap_target: Target = None,
        vm_weight: Mapping[int, float] | None = None,
        va_weight: Mapping[int, float] | None = None,
    ) -> None:
        self._objective, method = (
            options.choice("objective", objective, OBJECTIVES),
            options.choice("method", method, METHODS),
        )
        published, self._warm = options.flag("published", published), options.flag("warm_start", warm_start)
        self._published = published
        self._earlier = start if isinstance(start, OptimalPowerFlowResult) else None
        default = "flat" if published else "smoothed"
        self._start = (
            "result" if self._earlier else options.choice("start", default if start is None else start, STARTS)
        )
        self._clamp = None if clamp is None else _fraction("clamp", clamp, 0.5)
        given = _parameters(
            method, tol, max_iterations, barrier, barrier_tol, centring, step_fraction, distance, corrections, step_gain
        )
        for refused, message in (
            (
                published and method not in sources.METHODS,
                "published needs one of the methods " + ", ".join(sources.METHODS),
            ),
            (
                barrier_tol is not None and not published,
                "barrier_tol is used only by the published stopping tests, so it needs published",
            ),
            (
                objective != "voltage_deviation" and not (vm_target_pu is None and tap_target is None),
                "vm_target_pu and tap_target belong to the objective voltage_deviation",
            ),
            (
                objective != "max_loading" and not (vm_weight is None and va_weight is None),
                "vm_weight and va_weight belong to the objective max_loading",
            ),
            (self._warm and not self._earlier, "warm_start needs an earlier result as start"),
            (self._earlier and not self._earlier.converged, "the result given as start holds no solution"),
        ):
            if refused:
                raise InputError(message)

        tap_control, shunt_control = (
            options.flag("tap_control", tap_control),
            options.flag("shunt_control", shunt_control),
        )
        self._case = case = Case(merged_grid(for_dispatch(net) if objective == "cost" else net, tap_control))
        self._monitor = Monitor(case, rating, vm_min_pu, vm_max_pu)
        devices = MovingDevices.of(case, tap_control, shunt_control)
        power_factors = PowerFactors(case, options.flag("load_power_factor", load_power_factor))
        assembler, limits = Assembler(), power_factors.eased(OperatingLimits.of(case, self._monitor))
        limits = limits.with_currents(net.branch.rated_by_current & options.flag("current_ratings", current_ratings))
        pose = OBJECTIVES[objective]
        if objective == "voltage_deviation":
            pose = partial(pose, targets=Targets.of(case, devices, vm_target_pu, tap_target))
        elif objective == "loadability":
            pose = partial(pose, in_percent=published or method == "auto")
        elif objective == "max_loading":
            pose = partial(pose, vm_weight=vm_weight, va_weight=va_weight)
        posed = pose(assembler, case, limits, devices)
        power_factors.add_to(assembler, posed.network)
        self._problem = problem = posed.problem(assembler)
        self._notes = [*case.notes, *self._monitor.notes, *devices.notes, *power_factors.notes, *problem.model.notes]
        currents = net.branch.rated_by_current & np.isfinite(self._monitor.rating_mva)
        if (held := posed.network.limits.by_current) is not None:
            currents &= ~held
        if currents.any():
            text = f"{currents.sum()} rating(s) that are currents count as MVA"
            self._notes.append(control_off(text, "current_ratings", False))
        self._iterate, self._limits = Iterate(problem.model), LimitNames(problem)
        settings = sources.settings_of(method, posed.published_barrier) if published else SolverSettings(method)
        settings = dataclasses.replace(settings, dense_measures=options.flag("dense_measures", dense_measures), **given)
        self._settings = reachable(settings, case.grid)
        self._given = given.keys()
        if dense_measures and len(self._iterate.z) > measures.LARGEST_SIZE:
            raise InputError(
                f"dense_measures is for up to {measures.LARGEST_SIZE} equations; this has {len(self._iterate.z)}"
            )

    def solve(self) -> OptimalPowerFlowResult:
        """Solve. A failure is a result with a status and a diagnosis, not an exception."""
        it, settings, notes = self._iterate, self._settings, list(self._notes)
        own = dataclasses.replace(settings, barrier=self._begin(self._start, notes))
        first = sources.solve(it, own) if isinstance(own, sources.PublishedSettings) else solve(it, own)
        if first.status == ITERATION_LIMIT and "max_iterations" in self._given:
            return self._result(diagnosis.SolveOutcome(first, [first]), notes)
        outcome = diagnosis.persist(it, first, settings, lambda: starts.smoothed(self._problem))
        if self._start == "smoothed":
            outcome = diagnosis.second_opinion(it, outcome, settings, lambda: starts.smoothed(self._problem))
        if outcome.converged:
            check = roots.NormalOptimum(self._problem, self._monitor, it, notes)
            outcome = check.ensure(outcome, settings, retry=not self._published)
            roots.unwind(self._problem.network, it.point.x)
        return self._result(outcome, notes)

    def _begin(self, start: str, notes: list[str]) -> float:
        """Put the iterate at a start, and return the μ that belongs to it."""
        it, problem, barrier = self._iterate, self._problem, self._settings.barrier
        share = interior.SHARE
        if self._earlier and (resume := resumable_of(self._earlier)) and resume.shape == self._shape:
            lift = barrier if "barrier" in self._given else _HOT_BARRIER
            interior.resume(it, resume.early if self._warm else resume.last, resume.scale, 0.0 if self._warm else lift)
            return it.mean_gap
        if self._earlier:
            text = "the start has other equipment or limits, so only its voltages and dispatch are used"
            notes.append(Note("start_differs", text))
            x = self._from_tables(self._earlier)
        elif start == "case":
            x = starts.of_network(problem)
        elif start in ("power_flow", "clamped"):
            flow = BaseFlow(self._case, self._monitor, "case", Settings()).solve().result
            if not flow.converged:
                notes.append(Note("start_unsolved", "the power flow has no solution, so the smoothed start was used"))
                return self._begin("smoothed", notes)
            solved = starts.stored(problem, flow.bus.vm_pu, flow.bus.va_deg, flow.gen.p_mw, flow.gen.q_mvar)
            x, share = (starts.centre_breaches(problem, solved), 1e-9) if start == "power_flow" else (solved, 0.25)
        else:
            x, share = (starts.smoothed(problem), share) if start == "smoothed" else (starts.flat(problem), 0.5)
        self._begin_at(x, self._clamp or share, barrier)
        if start == "least_violation":
            interior.least_violation(it, barrier)
        if self._published:
            starts.published_multipliers(problem, it, self._objective == "losses")
        return barrier

    def _begin_at(self, x: Floats, share: float, barrier: float) -> None:
        interior.place(self._iterate, x, scaled=not self._published)
        interior.clamp_slacks(self._iterate, share, barrier)

    def _from_tables(self, earlier: OptimalPowerFlowResult) -> Floats:
        net = self._case.grid.net
        rows = find_buses(earlier.bus.id, net.bus.id)
        vm, va = (np.append(column, np.nan)[rows] for column in (earlier.bus.vm_pu, earlier.bus.va_deg))
        gen = earlier.gen if np.array_equal(earlier.gen.bus, net.gen.bus) else net.gen
        return starts.stored(self._problem, vm, va, gen.p_mw, gen.q_mvar)

    @cached_property
    def _shape(self) -> bytes:
        sides, limits = self._iterate.sides, self._limits
        parts = sides.item, sides.sign > 0, limits.kind.astype(np.int16), limits.element, self._iterate.structure.group
        growth = self._problem.network.growth
        unit = " in tenths" if growth and growth.step == 0.1 else ""  # of the load factor, as `loadability` chooses it
        return b"".join([*(part.tobytes() for part in parts), (self._objective + unit).encode()])

    def _result(self, outcome: diagnosis.SolveOutcome, notes: list[str]) -> OptimalPowerFlowResult:
        it, problem, (last, runs, least) = self._iterate, self._problem, outcome
        converged, factor = outcome.converged, problem.factor
        valid = 1.0 if converged else np.nan  # a factor that leaves a failed run without values
        with np.errstate(all="ignore"):  # a failed run may have left anything in the iterate
            prices = problem.prices(it.point.lam) * (-valid * factor / it.scale)
            found = report.operating_point(problem.network, self._monitor, it.point.x * valid, prices)
            verdict = INFEASIBLE if least else diagnosis.verdict(it, last)
        binding, text = self._limits.explain(it, outcome, abs(factor))
        attempts, history = report.progress(problem, runs)
        norm = math.hypot(1.0, last.log[-1].multiplier_norm) * valid
        return OptimalPowerFlowResult(
            converged=converged,
            status=outcome.status,
            verdict=verdict,
            diagnosis=text,
            objective=(problem.offset + factor * it.objective) * valid,
            load_factor=found.load_factor,
            loss_mw=float(found.branch.loss_mw.sum()) * valid,
            unserved_load_mw=report.unserved_load_mw(problem.network),
            iterations=int(attempts.iterations.sum()),
            infeasibility_pu=float(np.abs(least.relief).max()) if least else it.infeasibility(),
            multiplier_norm=norm,
            regularity=self._earlier.multiplier_norm / norm if self._earlier else np.nan,
            bus=found.bus,
            gen=found.gen,
            branch=found.branch,
            binding=binding,
            attempt=attempts,
            history=history,
            network=report.solved_network(problem.network, found) if converged else None,
            notes=tuple(notes),
            _resume=Resumable(self._shape, it.scale, it.z.copy(), it.z.copy() if last.warm is None else last.warm)
            if converged
            else None,
        )


def _fraction(name: str, value: object, most: float = 1.0) -> float:
    number = options.positive(name, value)
    if number > most or number == 1.0:
        raise InputError(f"{name} must be above 0 and {'below 1' if most == 1 else f'at most {most}'}; got {value!r}")
    return number


def _parameters(method: str, *values: object) -> dict[str, Any]:
    """The parameters that the user gave, checked."""
    checks: dict[str, Any] = {
        "tol": options.positive,
        "max_iterations": options.count,
        "barrier": options.positive,
        "barrier_tol": options.positive,
        "centring": _fraction,
        "step_fraction": _fraction,
        "distance": lambda name, value: (
            options.choice(name, value, ("middle", "near_least"))
            if isinstance(value, str)
            else options.positive(name, value, or_zero=True)
        ),
        "corrections": lambda name, value: value if value == "auto" else options.count(name, value, most=100),
        "step_gain": _fraction,
    }
    given = {name: checks[name](name, value) for name, value in zip(checks, values, strict=True) if value is not None}
    for name, word in (("distance", "largest_step"), ("corrections", "centrality"), ("step_gain", "centrality")):
        if name in given and word not in method:
            raise InputError(f"{name} is no parameter of the method {method}")
    return given
