"""How far an answer is from meeting its problem. Nothing that a method says of itself counts here.

Powers come from the answer's voltages, by a SciPy product with the admittance matrix of a case that merges no buses.
Voltages do not tell the flow in a branch without impedance, so the buses that such branches join are balanced together.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ...continuation.direction import Direction
from ...errors import InputError
from ...interior_point.problem import Values
from ...kernels.reactive import AT_MAX, AT_MIN, HOLDING
from ...model.case import Case
from ...model.monitor import Monitor
from ...model.state import State
from ...network.loads import excess_load
from ...network.model import Network
from ...network.totals import scaled_loads
from ...opf import starts
from ...opf.assembler import Assembler
from ...opf.blocks import LinearRows
from ...opf.devices import MovingDevices
from ...opf.dispatch import for_dispatch
from ...opf.limits import OperatingLimits
from ...opf.objectives import OBJECTIVES
from ...opf.targets import Targets
from ...opf.units import PowerFactors
from ...powerflow import roots, senses
from ...powerflow.point import Point
from ...table import Complexes, Floats, Ints, sum_by
from .answer import Answer


class Finding(NamedTuple):
    """The largest error of an answer, per unit, and where it is; and the answer's value."""

    error: float = np.nan
    place: str = ""
    value: float = np.nan
    root: tuple[str, str] | None = None  # the status and the reason, for a root that is no normal operating point


class Check(Protocol):
    """One problem: a network, with the options that say what a solution is."""

    sense: float  # 1 if a lower value is better, -1 if a higher one is, and 0 if the value is only reported

    def judge(self, answer: Answer, v: Complexes, tolerance: float) -> Finding:
        """For an answer with the voltages v. Only one within the tolerance has its root examined."""


class Errors:
    """Keeps the largest of the errors that it is shown. A value that is missing is an infinite error."""

    def __init__(self) -> None:
        self.largest, self.place = 0.0, ""

    def add(self, errors: Floats, what: str, elements: Ints) -> None:
        """`what` comes before the number of an element."""
        errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
        if errors.max(initial=0.0) > self.largest:
            self.largest, self.place = float(errors.max()), f"{what} {elements[errors.argmax()]}"


def _unbalanced(case: Case, v: Complexes) -> Complexes:
    """What each node needs beyond its given injection. That of a group of joined nodes stands at its leader."""
    ybus = sparse.csr_array((case.ybus.value, case.ybus.column, case.ybus.start), shape=(len(v), len(v)))
    needed = v * (ybus @ v).conj() + excess_load(case.dependent, np.abs(v)) - case.injection
    return _by_group(case, needed.real) + 1j * _by_group(case, needed.imag)


def _by_group(case: Case, values: Floats) -> Floats:
    return sum_by(case.group_leader, values, case.grid.size)


def _flows(case: Case, v: Complexes) -> Complexes:
    """The power into each branch, as branches x ends."""
    at_ends = v[case.grid.ends]
    return at_ends * np.einsum("bij,bj->bi", case.two_ports.y.reshape(-1, 2, 2), at_ends).conj()


def _balances(case: Case, v: Complexes) -> Errors:
    """For a case that holds the outputs of all units."""
    errors, left, ids = Errors(), _unbalanced(case, v), case.grid.bus_id(slice(None))
    errors.add(np.abs(left.real), "the balance of P at bus", ids)
    errors.add(np.abs(left.imag), "the balance of Q at bus", ids)
    return errors


def _power_flow_errors(case: Case, v: Complexes) -> tuple[Errors, Point]:
    """For given outputs and set points, with the reactive limits of the case. The point has the best states."""
    errors, left, ids, limits = Errors(), _unbalanced(case, v), case.grid.bus_id(slice(None)), case.limits
    is_reference, holds = (case.free == 0).T
    errors.add(np.abs(left.real) * (_by_group(case, is_reference) == 0), "the balance of P at bus", ids)
    errors.add(np.abs(left.imag) * (_by_group(case, holds) == 0), "the balance of Q at bus", ids)
    references = case.references[np.unique(case.group_leader[case.references], return_index=True)[1]]
    turn, first = v[references] * np.exp(-1j * case.angle[references]), np.ones(case.islands, np.complex128)
    first[case.island[references]] = turn  # a whole island may be turned
    errors.add(np.abs(np.angle(turn / first[case.island[references]])), "the angle of bus", ids[references])

    room = np.where(holds, [[-np.inf], [np.inf]], 0.0)
    room[:, limits.bus] = np.array([limits.q_min, limits.q_max]) - case.injection.imag[limits.bus]
    (low, top), more_q = (_by_group(case, side)[case.group_leader] for side in room), left.imag[case.group_leader]
    below, above = low - more_q, more_q - top
    high, sense = np.abs(v) - case.vm_set, np.ones(len(v))

    def breaches() -> Floats:
        """Of the states HOLDING, AT_MAX and AT_MIN."""
        holding = np.maximum(np.abs(high), np.maximum(below, above))
        return np.array([holding, np.maximum(np.abs(above), sense * high), np.maximum(np.abs(below), -sense * high)])

    states = np.array([HOLDING, AT_MAX, AT_MIN])
    point = Point(case, State.of(v, states[breaches().argmin(axis=0)]), 0)
    # Behind a series capacitor, a bus at a limit may rightly lie on the other side of its set point.
    at_limit = np.minimum(np.abs(above), np.abs(below))
    if senses.turn_senses(point, (10 * at_limit + 1e-6 < breaches().min(axis=0))[limits.bus]):
        sense[limits.bus] = point.case.limits.sense
        point = Point(point.case, State.of(v, states[breaches().argmin(axis=0)]), 0)
    least = np.full(len(v), np.inf)  # of a group's set points, one counts
    np.minimum.at(least, case.group_leader[holds], np.nan_to_num(breaches().min(axis=0), nan=np.inf)[holds])
    what = "the set point or the reactive limits of bus" if len(limits.bus) else "the set point of bus"
    errors.add(np.where(holds, least[case.group_leader], 0.0), what, ids)
    return errors, point


class PowerFlowCheck:
    """The value is the loss in MW. With controls, only the balances of the solved network are checked."""

    sense = 0.0

    def __init__(self, net: Network, _: str, options: Mapping[str, Any]) -> None:
        self._case = Case.of(net, options.get("q_limits", False), options.get("slack_q_limits", False))

    def judge(self, answer: Answer, v: Complexes, tolerance: float) -> Finding:
        case, root = Case.of(answer.network) if answer.network else self._case, None
        v = v[case.grid.bus_row]
        if answer.network:
            errors = _balances(case, v)
        else:
            errors, point = _power_flow_errors(case, v)
            root = roots.verdict(point) if errors.largest <= tolerance else None
        return Finding(errors.largest, errors.place, _flows(case, v).real.sum() * case.grid.net.base_mva, root)


class ContinuationCheck:
    """The end must solve the power flow at its load factor, which is the value."""

    sense = -1.0

    def __init__(self, net: Network, _: str, options: Mapping[str, Any]) -> None:
        case = Case.of(net, options.get("q_limits", True), options.get("slack_q_limits", False))
        direction = Direction(case, options.get("direction", "all"), options.get("buses"), options.get("areas"))
        self._growth = direction.checked_growth(shared_slack=False)
        self._case = case.growing(self._growth.dependent)

    def judge(self, answer: Answer, v: Complexes, tolerance: float) -> Finding:
        if not np.isfinite(answer.load_factor):
            raise InputError("the answer needs a load_factor")
        case = self._case.loaded(self._growth.injection, answer.load_factor - 1)
        errors = _power_flow_errors(case, v[case.grid.bus_row])[0]
        return Finding(errors.largest, errors.place, answer.load_factor)


class OptimumCheck:
    """Every balance and every limit of the objective's problem. The value is the objective at the answer."""

    def __init__(self, net: Network, objective: str, options: Mapping[str, Any]) -> None:
        case, assembler = Case.of(for_dispatch(net) if objective == "cost" else net), Assembler()
        monitor = Monitor(case, options.get("rating", "A"), options.get("vm_min_pu"), options.get("vm_max_pu"))
        devices = MovingDevices.of(case, options.get("tap_control"), options.get("shunt_control"))
        power_factors = PowerFactors(case, options.get("load_power_factor"))
        limits = power_factors.eased(OperatingLimits.of(case, monitor))
        limits = limits.with_currents(net.branch.rated_by_current & bool(options.get("current_ratings")))
        own = {}
        if objective == "voltage_deviation":
            own["targets"] = Targets.of(case, devices, options.get("vm_target_pu"), options.get("tap_target"))
        posed = OBJECTIVES[objective](assembler, case, limits, devices, **own)
        self._power_factors = slice(len(assembler.equality_group), None)
        power_factors.add_to(assembler, posed.network)
        self._problem, self.sense = posed.problem(assembler), float(np.sign(posed.factor))
        self._linear = [block for block in assembler.blocks if isinstance(block, LinearRows)]

    def judge(self, answer: Answer, v: Complexes, tolerance: float) -> Finding:
        network, model, factor, offset = self._problem
        x = self._unknowns(answer, v)
        case, v = Case.of(self._solved(x, answer)), v[network.grid.bus_row]
        errors, values = _balances(case, v), Values.of(model.structure)
        self._add_flow_limits(errors, case, v)
        value = offset + factor * model.evaluate(x, values)
        items = np.append(x, values.rows)
        for own, index in model.named:
            if own.kind not in ("flow", "cost"):
                lower, upper = model.structure.lower[index], model.structure.upper[index]
                breach = np.maximum(lower - items[index], items[index] - upper)
                errors.add(breach, f"a limit on {own.kind} at element", own.element)
        left = np.abs(values.equalities[self._power_factors])
        errors.add(left, "the power factor of dispatchable load", np.arange(len(left)) + 1)
        return Finding(errors.largest, errors.place, value)

    def _unknowns(self, answer: Answer, v: Complexes) -> Floats:
        """A tap or a shunt that the answer leaves out keeps its stored value."""
        (network, model, _, _), given = self._problem, answer.settings
        growth, base = network.growth, network.grid.net.base_mva
        if not {"p_mw", "q_mvar"} <= given.keys() or (growth and not np.isfinite(answer.load_factor)):
            raise InputError(f"the answer needs p_mw and q_mvar{', and a load_factor' if growth else ''}")
        x = starts.stored(self._problem, np.abs(v), np.angle(v, deg=True), given["p_mw"], given["q_mvar"])
        if "tap" in given:
            x[network.tap] = given["tap"][network.grid.branch_row[network.devices.tap_branch]]
        if "shunt_b_mvar" in given:
            x[network.shunt] = given["shunt_b_mvar"][network.devices.shunt_row] / base
        if growth:
            x[network.loading] = (answer.load_factor - 1) / growth.step
            x[network.p] -= (answer.load_factor - 1) * growth.output
        for lines in (block for block in self._linear if block.items.kind == "cost"):  # put each height on its curve
            heights = lines.map.column[np.isin(lines.map.column, model.items("cost"))]
            x[heights] = 0.0
            needed = lines.items.lower - lines.map.times(x, len(heights))
            x[heights] = -np.inf
            np.maximum.at(x, heights, needed)
        return x

    def _solved(self, x: Floats, answer: Answer) -> Network:
        """The network with the answer's outputs, and the settings and the load that the problem lets it choose."""
        network = self._problem.network
        net, running = network.grid.net, network.case.topology.running
        parts = scaled_loads(net, network.load_factor(x)) if network.growth else {"bus": net.bus}
        tap, shunt = net.branch.tap.copy(), net.bus.shunt_b_mvar.copy()
        tap[network.grid.branch_row[network.devices.tap_branch]] = x[network.tap]
        shunt[network.devices.shunt_row] = x[network.shunt] * net.base_mva
        outputs = {name: np.where(running, answer.settings[name], 0.0) for name in ("p_mw", "q_mvar")}
        parts |= {"bus": parts["bus"].replace(shunt_b_mvar=shunt), "branch": net.branch.replace(tap=tap)}
        return net.replace(gen=net.gen.replace(**outputs), **parts)

    def _add_flow_limits(self, errors: Errors, case: Case, v: Complexes) -> None:
        limits, rows, size = self._problem.network.limits, case.grid.branch_row, np.abs(_flows(case, v))
        if limits.by_current is not None:
            size = np.where(limits.by_current[rows, None], size / np.abs(v[case.grid.ends]), size)
        rated = np.isfinite(limits.rating)
        errors.add(size.max(axis=1)[rated] - limits.rating[rated], "the rating of branch", rows[rated] + 1)
