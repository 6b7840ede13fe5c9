"""The result of a step: a power flow's, whose fields are built when they are first read."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ...kernels import iteration
from ...kernels.stepping import LOAD_P, LOAD_Q, P_MW
from ...kernels.tables import FLOW, LOADING, LOSS, P_FROM, P_TO, Q_FROM, Q_TO
from ...model import limit_states
from ...model.state import State
from ...powerflow import status
from ...powerflow.attempts import Attempt, Outcome
from ...powerflow.point import Point
from ...powerflow.result import BranchResults, PowerFlowResult
from ...table import Floats
from .stepper import Step

_set = object.__setattr__


class StepResult(PowerFlowResult):
    """It reads only its own steps, which hold copies of the columns, so no later edit reaches it."""

    _steps: tuple[Step, ...]  # the last of them decides
    _built: PowerFlowResult | None = None

    @classmethod
    def of(cls, *steps: Step) -> "StepResult":
        """The result of one or two attempts."""
        result, outcome = object.__new__(cls), steps[-1].outcome
        _set(result, "_steps", steps)
        _set(result, "converged", outcome == iteration.SOLVED)
        _set(result, "status", status.OF_KERNEL[outcome])
        return result

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def __reduce__(self) -> tuple[Any, ...]:
        return PowerFlowResult, tuple(vars(self).values())


class _OnFirstUse:
    """Stands in the class for a field. Python comes here only until the result holds that field itself."""

    def __init__(self, name: str, build: Callable[[StepResult], dict[str, Any]] | None) -> None:
        self._name, self._build = name, build

    def __get__(self, result: StepResult | None, _: type) -> Any:
        if result is None:
            return self
        last = result._steps[-1]
        if self._build and last.outcome == iteration.SOLVED and not last.anchor.flow.case.grid.merging:
            found = self._build(result)
        else:
            found = {self._name: getattr(_whole(result), self._name)}
        for name, value in found.items():
            _set(result, name, value)
        return found[self._name]


def values_of(result: PowerFlowResult) -> tuple[Floats, Floats]:
    """The voltages and injections of a solution's buses, and its flows, as `kernels.tables` lays them out."""
    if isinstance(result, StepResult) and not (step := result._steps[-1]).anchor.flow.case.grid.merging:
        return step.buses, step.flows
    bus, branch, turn = result.bus, result.branch, np.exp(1j * np.deg2rad(result.bus.va_deg))
    buses = np.array([bus.vm_pu * turn.real, bus.vm_pu * turn.imag, bus.vm_pu, bus.p_mw, bus.q_mvar])
    return buses, np.array([branch.p_from_mw, branch.q_from_mvar, branch.p_to_mw, branch.q_to_mvar])


def _progress(result: StepResult) -> dict[str, Any]:
    last = result._steps[-1]
    mismatch = float(last.history[last.iterations, iteration.MISMATCH])
    return {"iterations": sum(step.iterations for step in result._steps), "mismatch_pu": mismatch, "diagnosis": ""}


def _branches(result: StepResult) -> dict[str, Any]:
    step = result._steps[-1]
    flows, branch = step.flows, step.anchor.unedited.net.branch
    at_ends = flows[P_FROM], flows[Q_FROM], flows[P_TO], flows[Q_TO], flows[FLOW], flows[LOSS], flows[LOADING]
    return {"branch": BranchResults(branch.from_bus, branch.to_bus, *at_ends, branch.circuit, branch.name)}


def _buses_and_units(result: StepResult) -> dict[str, Any]:
    step = result._steps[-1]
    anchor, case, tables = step.anchor, step.anchor.flow.case, step.anchor.flow.reporter.tables
    columns, buses, states = anchor.unedited.viewed(step.values), step.buses.copy(), tables.type_names
    if case.grid.size < buses.shape[1] or not case.is_whole:
        buses[:, ~case.topology.energised] = np.nan
    if len(step.limit_state):
        states = limit_states.spelled(case, _state(step).by_bus())
    more_load = columns.bus[LOAD_P : LOAD_Q + 1] - anchor.columns.bus[LOAD_P : LOAD_Q + 1]
    bus, gen, _, loss = tables.fill_edited(buses, step.flows.copy(), more_load, columns.gen[P_MW], states)
    return {"bus": bus, "gen": gen, "loss_mw": loss}


def _state(step: Step) -> State:
    return State(step.v[0], step.anchor.flow.case.limits.bus, step.limit_state)


def _whole(result: StepResult) -> PowerFlowResult:
    """The result that the full power flow of the edited case gives for these attempts."""
    if result._built:
        return result._built
    last, attempts = result._steps[-1], []
    flow = last.anchor.flow_at(last.values)
    for step in result._steps:
        point = Point(flow.case, _state(step), len(step.history) - 1)
        point.work.history[:], point.work.best[:], point.work.done[0] = step.history, step.v[1], step.iterations
        attempts.append(Attempt("newton", step.origin, status.OF_KERNEL[step.outcome], point))
    built = flow.reporter.result([Outcome(attempts[-1], attempts)])
    _set(result, "_built", built)
    return built


_QUICK = {"branch": _branches} | dict.fromkeys(("bus", "gen", "loss_mw"), _buses_and_units)
_QUICK |= dict.fromkeys(("iterations", "mismatch_pu", "diagnosis"), _progress)
for _field in dataclasses.fields(PowerFlowResult):
    setattr(StepResult, _field.name, _OnFirstUse(_field.name, _QUICK.get(_field.name)))
