"""What a method has found, in one form for pflow's results and for what a user's function returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from ...continuation.result import ContinuationResult
from ...errors import InputError
from ...network.model import Network
from ...opf.result import OptimalPowerFlowResult
from ...powerflow.result import PowerFlowResult
from ...table import Columns, Complexes, Floats, positions
from .result import NO_ANSWER

_TABLES = {"p_mw": "gen", "q_mvar": "gen", "tap": "branch", "shunt_b_mvar": "bus"}  # of an answer's `settings`


@dataclass(frozen=True, kw_only=True)
class Answer:
    """Arrays go by the network's rows."""

    status: str
    converged: bool = False  # by the method's own account
    diagnosis: str = ""
    iterations: float = np.nan
    v: Complexes | None = None  # after a failure, where the method stopped, if it tells
    load_factor: float = np.nan
    settings: Columns = field(default_factory=dict)
    network: Network | None = None  # with the settings that a power flow's controls chose
    history: Columns = field(default_factory=dict)
    seconds: float = np.nan


def answer_of(found: Any, net: Network, has_controls: bool) -> Answer:
    """From a result of pflow's, or whatever a user's function may return."""
    if isinstance(found, PowerFlowResult | OptimalPowerFlowResult | ContinuationResult):
        if not np.array_equal(found.bus.id, net.bus.id):
            raise InputError("the result is that of a network with other buses")
        own = {name: getattr(found, name) for name in ("status", "converged", "diagnosis", "iterations")}
        if isinstance(found, PowerFlowResult):
            return Answer(**own, **_of_power_flow(found), network=found.network if has_controls else None)
        return Answer(**own, **(_of_curve(found) if isinstance(found, ContinuationResult) else _of_optimum(found)))
    if found is None:
        return Answer(status=NO_ANSWER)
    if has_controls:
        raise InputError("with controls, only a PowerFlowResult can be checked")
    return _of_mapping(found if isinstance(found, Mapping) else {"v": found}, net)


def _voltages(table: Any) -> Complexes:
    return table.vm_pu * np.exp(1j * np.deg2rad(table.va_deg))


def _counted(history: Any) -> Any:
    """The iterations so far, over all attempts."""
    return np.cumsum(history.iteration > 0)


def _of_power_flow(result: PowerFlowResult) -> dict[str, Any]:
    v, history = _voltages(result.bus), result.history
    v[positions(result.bus.id, result.nearest.id)] = _voltages(result.nearest)
    columns = {"mismatch_pu": history.mismatch_pu, "condition_number": history.condition_number}
    return {"v": v, "history": {"iteration": _counted(history), **columns}}


def _of_curve(result: ContinuationResult) -> dict[str, Any]:
    factors = np.append(result.trial.load_factor, result.point.load_factor)
    history = {"iteration": np.arange(len(factors)), "value": factors}
    v = _voltages(result.bus) if result.converged else None
    return {"v": v, "load_factor": result.max_load_factor, "history": history}


def _of_optimum(result: OptimalPowerFlowResult) -> dict[str, Any]:
    history = result.history
    columns = {"mismatch_pu": history.infeasibility, "gap": history.gap, "condition_number": history.condition_number}
    columns |= {"iteration": _counted(history), "value": history.objective}
    on_problem = (result.attempt.method != "feasibility")[history.attempt - 1]  # those runs solve another one
    return {
        "v": _voltages(result.bus) if result.converged else None,
        "load_factor": result.load_factor,
        "settings": {name: getattr(getattr(result, table), name) for name, table in _TABLES.items()},
        "history": {name: column[on_problem] for name, column in columns.items()},
    }


def _of_mapping(found: Mapping[Any, Any], net: Network) -> Answer:
    known = ("v", "vm_pu", "va_deg", *_TABLES, "load_factor", "iterations", "history", "converged")
    if unknown := [key for key in found if key not in known]:
        raise InputError(f"the answer has the key {unknown[0]!r}; it may have {', '.join(known)}")
    converged, v = bool(found.get("converged", True)), None
    if "v" in found:
        v = _array(found, "v", len(net.bus), "bus", "c").astype(np.complex128)
    elif "vm_pu" in found and "va_deg" in found:
        vm, va = (_array(found, name, len(net.bus), "bus") for name in ("vm_pu", "va_deg"))
        v = np.asarray(vm * np.exp(1j * np.deg2rad(va)), np.complex128)
    elif converged:
        raise InputError("the answer needs the voltages, as v or as vm_pu and va_deg")
    history = _array(found, "history", None, "") if "history" in found else np.empty(0)
    iterations, factor = found.get("iterations"), found.get("load_factor", np.nan)
    if not isinstance(iterations, Integral | None) or (iterations or 0) < 0 or not isinstance(factor, Real):
        raise InputError("the answer's iterations must be a whole number, and its load_factor a number")
    if iterations is None:
        iterations = len(history) - 1 if len(history) else np.nan
    return Answer(
        status="solved" if converged else NO_ANSWER,
        converged=converged,
        iterations=float(iterations),
        v=v,
        load_factor=float(factor),
        settings={
            name: _array(found, name, len(getattr(net, table)), table)
            for name, table in _TABLES.items()
            if name in found
        },
        history={"iteration": np.arange(len(history)), "mismatch_pu": history},
    )


def _array(found: Mapping[Any, Any], name: str, size: int | None, table: str, more_kinds: str = "") -> Floats:
    try:
        values = np.array(found[name])
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in f"fiu{more_kinds}" or values.ndim != 1 or size not in (None, len(values)):
        wanted = "a list of numbers" if size is None else f"a number for each of the {size} rows of net.{table}"
        raise InputError(f"the answer's {name} must be {wanted}; got {found[name]!r:.60}")
    return values if values.dtype.kind == "c" else values.astype(np.float64)
