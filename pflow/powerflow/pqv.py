"""Chagas's PQV bus (2018, section 3.4.4): regulating transformers in the complex and the Levenberg-Marquardt methods.

Each transformer adds its setting to the unknowns, and one row to the Jacobian J of the method's own form:

    | J  C |        C = d(bus powers)/d(settings)
    | R  G |        R, G = d(rows of the devices)/d(voltages), d(settings)

A tap changer's row is |V|² at its bus, or |V| in polar form. A phase shifter's is the MW into its from end.
The source's complex ratio t comes with a row that keeps it real, or keeps its size; here the unknown is the one real
number that is left. Of the tap changers on one bus the first holds the voltage, and the others move by as much.

The source has no limits. Here a setting that a step would take past its limit is put on it, and loses its row and its
column. It is released at the next solution if its error would take it back inside.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..kernels import iteration, levenberg, newton
from ..kernels.controls.tables import HUNTING, RATIO, Settings
from ..kernels.equations import COMPLEX, POLAR, flow_derivatives, mismatch, move
from ..kernels.iteration import MISMATCH, NORM, Stop
from ..kernels.power import branch_flows
from ..model.change import Change, NewValues
from ..model.controls.control_set import ControlSet, copied
from ..model.controls.readings import Readings
from ..model.linear import SingularMatrixError
from ..table import Bools, Floats, Ints
from . import status
from .jacobians import FormView
from .methods import Levenberg, Newton, record_step
from .point import Point

_MOST_RELEASES = 4  # of one device, after which it is left on its limit
_SLACK = 1e-11  # keeps a device that is on target exactly at its limit from chattering
_ENDS = (status.SOLVED, status.ROUND_OFF, status.SMALL_STEP, status.LEAST_SQUARES)  # at which limits are reviewed


@dataclass(frozen=True)
class WithTransformers:
    """Newton's method or Levenberg-Marquardt, with the regulating transformers in its system."""

    plain: Newton | Levenberg
    controls: ControlSet

    @property
    def form(self) -> int:
        return self.plain.form

    @property
    def iterations(self) -> int:
        return max(self.plain.iterations, 50)

    def run(self, point: Point, stop: Stop) -> str:
        if not isinstance(point.controls, Transformers):
            point.controls = Transformers(self.controls, point, self.form)
        devices, point.factorised = point.controls, False
        try:
            while True:
                outcome = devices.judge(stop) or self._step(devices)
                if outcome in _ENDS and devices.release():
                    outcome = self._step(devices) if point.iterations < stop.last else status.ITERATION_LIMIT
                if outcome:
                    return outcome
        except SingularMatrixError:
            return status.SINGULAR

    def _step(self, devices: "Transformers") -> str | None:
        """One iteration, made anew whenever a device meets a limit. A status comes back if there is none to make."""
        while True:
            pinned, outcome = np.count_nonzero(devices.at_limit), None
            if isinstance(self.plain, Levenberg):
                outcome = _damped_pass(devices, self.plain)
            else:
                _newton_step(devices)
            if np.count_nonzero(devices.at_limit) == pinned:
                return outcome


def _newton_step(devices: "Transformers") -> None:
    residual = devices.residual()
    step = _factors(devices.jacobian()).solve(residual)
    if not devices.pin(devices.value + devices.change_of(step)):
        record_step(devices.point, devices.advance(step), 1.0)


def _damped_pass(devices: "Transformers", method: Levenberg) -> str | None:
    """As in `kernels.levenberg`: three corrections on one factorisation."""
    point, residual = devices.point, devices.residual()
    matrix, norm, origin = devices.jacobian(), float(np.linalg.norm(residual)), (point.v.copy(), devices.value)
    mu = point.damping[0]
    if np.linalg.norm(matrix.T @ residual) <= levenberg.FLAT_GRADIENT * norm or mu > levenberg.MOST_DAMPING:
        return status.LEAST_SQUARES
    damping = mu * norm * (2.0 if method.form == COMPLEX else 1.0)
    normal = matrix.T @ matrix + damping * sparse.eye_array(matrix.shape[1])
    factors = _factors(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    predicted = size = 0.0
    with np.errstate(all="ignore"):  # a pass that blows up is rejected
        for _ in range(3):
            step = factors.solve(matrix.T @ residual)
            if devices.beyond(wanted := devices.value + devices.change_of(step)).any():
                devices.restore(*origin)
                devices.pin(wanted)
                return None
            made = matrix @ step
            predicted += (2 * residual - made) @ made
            size = devices.advance(step)
            residual = devices.residual()
        ratio = (norm**2 - residual @ residual) / predicted if predicted > 0 and np.isfinite(residual).all() else -1.0
    if not ratio >= levenberg.ACCEPT:
        devices.restore(*origin)
    point.damping[0] = levenberg.next_damping(mu, float(ratio), method.floor)
    record_step(point, size, float(ratio >= levenberg.ACCEPT))
    return None


def _factors(matrix: Any, **options: Any) -> Any:
    if not np.isfinite(matrix.data).all():
        raise SingularMatrixError
    try:
        return splu(matrix.tocsc(), **options)
    except RuntimeError as error:
        raise SingularMatrixError from error


class Transformers:
    """The tap changers and then the phase shifters at one point. A step holds the used unknowns, settings last."""

    def __init__(self, controls: ControlSet, point: Point, form: int) -> None:
        self.controls, self.point, self.form = controls, point, form
        members = controls.devices.members
        rule, self.is_tap = controls.devices.regulators[members["regulator"]], members["kind"] == RATIO
        self.branch = controls.devices.transformers["branch"][members["place"]].astype(np.int64)
        self.place, self.target = np.where(self.is_tap, rule["bus"], self.branch), rule["low"]
        self.low, self.high = members["low"], members["high"]
        stored = np.where(self.is_tap, point.case.tap[self.branch], point.case.shift[self.branch])
        self.first_value = np.clip(stored, self.low, self.high)
        self.at_limit, self.releases = np.zeros((2, len(stored)), np.int64)  # -1, 0 or 1; and a count
        self.weight = np.where(self.is_tap | (form != COMPLEX), 1.0, 2.0)  # a complex row of active power is 2P
        self._set(self.first_value)
        self.sense = np.ones(len(stored))  # the sign of each regulated value's response to its own setting
        if (self._leaders() >= 0).any():
            self._find_senses()

    def judge(self, stop: Stop) -> str | None:
        """Record the point, and tell how the iteration ends there. None if it goes on."""
        point, history = self.point, self.point.work.history
        code = iteration.judge(point.system, self.form, point.work, stop)
        if code == iteration.DIVERGED:
            return status.DIVERGED
        error, row = self._error() * (self.at_limit == 0), history[point.iterations]
        off = np.abs(error).max(initial=0.0)
        row[MISMATCH], row[NORM] = max(row[MISMATCH], off), np.hypot(row[NORM], np.linalg.norm(self.weight * error))
        if code not in (iteration.GO_ON, iteration.ITERATION_LIMIT):
            if off < stop.tol:
                return status.OF_KERNEL[code]
            if row[iteration.STEP] <= stop.step_tol and stop.step_tol > 0:
                return status.SMALL_STEP
        return status.ITERATION_LIMIT if point.iterations >= stop.last else None

    def residual(self) -> Floats:
        """Given less computed, in the used rows and under the form's weights."""
        point, view = self.point, FormView(self.point, self.form)
        mismatch(point.system, self.form, point.v, point.work.current, point.work.mismatch)
        of_buses = (view.row_weight * point.work.mismatch.ravel())[view.used]
        return np.append(of_buses, (self.weight * self._error())[self.at_limit == 0])

    def jacobian(self) -> Any:
        """The derivatives of what `residual` has as computed, by the unknowns of a step."""
        view, (columns, rows, direct) = FormView(self.point, self.form), self._border(self._leaders())
        whole = sparse.block_array([[view.jacobian(), columns], [rows, direct]], format="csr")
        weights, scales = np.append(view.row_weight, self.weight), np.append(view.column_scale, np.ones(len(self.low)))
        used = np.append(view.used, self.at_limit == 0)
        return (sparse.diags_array(weights) @ whole @ sparse.diags_array(scales))[used][:, used]

    def change_of(self, step: Floats) -> Floats:
        """What a step adds to each setting."""
        change, acting = np.zeros(len(self.value)), self.at_limit == 0
        change[acting] = step[len(step) - acting.sum() :]
        return change

    def advance(self, step: Floats) -> float:
        """Take a step, and return its size."""
        point, view, change = self.point, FormView(self.point, self.form), self.change_of(step)
        own = np.zeros(len(view.used))
        own[view.used] = step[: view.used.sum()]
        point.work.step[:] = (own * view.column_scale).reshape(-1, 2)
        self._set(self.value + change)
        return max(move(point.system, self.form, point.v, point.work.step, 1.0), np.abs(change).max(initial=0.0))

    def restore(self, v: Any, value: Floats) -> None:
        """Go back to earlier voltages and settings."""
        self.point.v[:] = v
        self._set(value)

    def beyond(self, value: Floats) -> Ints:
        """The limit that each setting would be past: -1, 0 or 1."""
        return (value > self.high + _SLACK) * 1 - (value < self.low - _SLACK)

    def pin(self, wanted: Floats) -> bool:
        """Put the settings that would be past a limit on it. Tells whether there were any."""
        if not (beyond := self.beyond(wanted)).any():
            return False
        self.at_limit += beyond
        self._set(np.where(beyond, np.clip(wanted, self.low, self.high), self.value))
        return True

    def release(self) -> bool:
        """Free the devices whose error would take them off their limit. Tells whether there were any."""
        if not self.at_limit.any():
            return False
        self._find_senses()
        freed = (self.at_limit * self.sense * self._error() < -_SLACK) & (self.releases < _MOST_RELEASES)
        self.at_limit[freed] = 0
        self.releases += freed
        if freed.any():
            self.point.damping[0] = levenberg.FIRST_DAMPING
        return bool(freed.any())

    @property
    def settings(self) -> Settings:
        """Where the devices stand, in the terms of the `ControlSet`."""
        settings, owner = copied(self.controls.start), self.controls.devices.members["regulator"]
        members, regulators, acting = settings.members, settings.regulators, self.at_limit == 0
        members["setting"], members["share"], members["pin"] = self.value, self.sense, self.at_limit * self.sense
        regulators["mode"][owner], regulators["mode"][owner[acting]] = members["pin"], 0
        left = (self.releases >= _MOST_RELEASES) & (self.at_limit * self.sense * self._error() < -_SLACK)
        regulators["reason"][owner[left]] = HUNTING
        return settings

    @property
    def readings(self) -> Readings:
        """What that means for the network."""
        return Readings(self.controls, self.settings, self.point.v, self.point.case.two_ports)

    def _set(self, value: Floats) -> None:
        """Make the point's equations follow these settings."""
        point, rows, taps = self.point, self.controls.grid.branch_row[self.branch], self.is_tap
        self.value = value
        moved = Change(
            tap=NewValues(rows[taps], value[taps]), shift_deg=NewValues(rows[~taps], np.rad2deg(value[~taps]))
        )
        point.case = self.controls.case.changed(moved).replace(limits=point.case.limits)
        point.system = point.system._replace(ybus=point.case.ybus)

    def _measured(self) -> Floats:
        """What each device regulates."""
        point, taps, value = self.point, self.is_tap, np.empty(len(self.value))
        value[taps] = np.abs(point.v[self.place[taps]])
        if not taps.all():
            flows = np.empty((5, len(point.case.two_ports.y)))
            branch_flows(point.case.two_ports, point.v, np.arange(flows.shape[1]), 1.0, flows)
            value[~taps] = flows[0, self.place[~taps]]
        return value

    def _leaders(self) -> Ints:
        """For each device the tap changer that it follows, which is the first that acts on its bus; else -1."""
        leader, first = np.full(len(self.value), -1), np.full(len(self.point.v), -1)
        taps, acting = np.flatnonzero(self.is_tap), np.flatnonzero(self.is_tap & (self.at_limit == 0))
        first[self.place[acting[::-1]]] = acting[::-1]
        leader[taps] = np.where(first[self.place[taps]] == taps, -1, first[self.place[taps]])
        return leader

    def _error(self) -> Floats:
        """Target less regulated value; for a follower, how far its move lags behind its leader's."""
        squared: Bools = self.is_tap & (self.form != POLAR)
        error = self.target ** (1 + squared) - self._measured() ** (1 + squared)
        leader, moved = self._leaders(), self.sense * (self.value - self.first_value)
        return np.where(leader >= 0, moved[leader] - moved, error)

    def _border(self, leader: Ints) -> tuple[Any, Any, Any]:
        """C, R and G, for the kernels' unknowns and masked like their Jacobian."""
        point, count, size = self.point, len(self.value), 2 * len(self.point.v)
        own, v = np.arange(count), point.v
        flow = np.empty((count, 2, 2, 2, 2))  # device, side, end, (P, Q), (θ, ln|V|)
        flow_derivatives(point.case.two_ports, v, self.branch, flow)
        ends = point.case.two_ports.ends[self.branch].astype(np.int64)
        # A ratio divides the from end's voltage and a shift delays it, so they act on the branch as that voltage does.
        by_setting = -flow[own, :, 0, :, 1 * self.is_tap] / np.where(self.is_tap, self.value, 1.0)[:, None, None]
        masked = by_setting * point.system.free[ends]
        columns = _entries(masked, 2 * ends[:, :, None] + [0, 1], own[:, None, None], (size, count))

        holds, shifters = np.flatnonzero(self.is_tap & (leader < 0)), np.flatnonzero(~self.is_tap)
        vm = np.abs(v[self.place[holds]])
        buses, row = np.append(self.place[holds], ends[shifters]), np.append(holds, shifters.repeat(2))
        by_polar = flow[shifters, 0, :, 0].reshape(-1, 2)
        # With the slope s = d/d(ln|V|) - j·d/dθ, a move dV adds Re(s·dV/V), and dV = u·(x1 + j·x0).
        slope = np.append(vm if self.form == POLAR else 2 * vm**2, by_polar[:, 1] - 1j * by_polar[:, 0])
        if self.form != POLAR:
            slope = slope / np.where(point.system.free[buses, 0] > 0, v[buses], 1.0)
        used = FormView(point, self.form).used.reshape(-1, 2)[buses]
        by_unknown = np.column_stack([-slope.imag, slope.real]) * used
        rows = _entries(by_unknown, row[:, None], 2 * buses[:, None] + [0, 1], (count, size))

        shifter, setting = np.nonzero(self.branch[shifters, None] == self.branch)
        direct = _entries(by_setting[setting, 0, 0], shifters[shifter], setting, (count, count))
        followers = np.flatnonzero(leader >= 0)
        pairs = np.column_stack([followers, leader[followers]])
        return columns, rows, direct + _entries(self.sense[pairs] * [1, -1], followers[:, None], pairs, (count, count))

    def _find_senses(self) -> None:
        point, factor = self.point, self.point.case.grid.workspace.factor
        mismatch(point.system, self.form, point.v, point.work.current, point.work.mismatch)
        factor.factorise(partial(newton.linearise, point.system, self.form, point.work))
        columns, rows, direct = self._border(np.full(len(self.value), -1))
        self.sense = np.copysign(1.0, direct.diagonal() - factor.couple(rows, columns.tocsc()).diagonal())


def _entries(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    """A sparse matrix from values and places that broadcast together."""
    values, rows, columns = (np.ravel(part) for part in np.broadcast_arrays(values, rows, columns))
    return sparse.csr_array((values, (rows, columns)), shape=shape)
