"""Newton's method with regulating devices inside its system, as a border of the ordinary Jacobian J:

    J·dx + C·dc = mismatch          C = d(bus powers)/d(settings)
    R·dx + G·dc = error             R, G = d(regulated values)/d(voltages), d(settings)

Eliminating dx leaves the small dense system (G - R·J⁻¹·C)·dc, on which the limits of the settings are held.
Controls are in the order of `Regulators.kinds`: ratios, shifts, |V| at remote-controlling buses, shared slack power.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..kernels import iteration, newton
from ..kernels.equations import POLAR, flow_derivatives, move, unmasked_jacobian
from ..kernels.iteration import MISMATCH, Stop
from ..kernels.power import branch_flows
from ..model.change import Change, NewValues
from ..model.linear import SingularMatrixError
from ..model.slack import SharedSlack
from ..network.loads import excess_load
from ..table import Bools, Columns, Floats, Ints, sum_by, texts
from . import status
from .methods import record_step
from .point import Point
from .regulators import Regulators

_KINDS = texts("tap_changer", "phase_shifter", "remote_control")
_PATIENCE = 3  # rounds of block pivoting that may pass without progress
_MOST_RELEASES, _STEP_RELEASE = 6, 2  # a release that lasts through a Newton step counts double
_SLACK = 1e-11  # keeps a device that is on target exactly at its limit from chattering


class Controlled:
    """The method. It keeps the settings of each point on the point itself."""

    iterations = 50

    def __init__(self, regulators: Regulators) -> None:
        self.regulators = regulators

    def run(self, point: Point, stop: Stop) -> str:
        if not isinstance(point.controls, Controls):
            point.controls = Controls(self.regulators, point)
        try:
            return self._run(point, point.controls, stop)
        except (SingularMatrixError, np.linalg.LinAlgError):
            return status.SINGULAR

    def _run(self, point: Point, settings: "Controls", stop: Stop) -> str:
        work, factor = point.work, point.case.grid.workspace.factor
        while True:
            code = iteration.judge(point.system, POLAR, work, stop)
            if code == iteration.DIVERGED:
                return status.DIVERGED
            error = settings.right_side()
            off = np.abs(error[settings.unsettled(error)]).max(initial=0.0)
            work.history[point.iterations, MISMATCH] = max(work.history[point.iterations, MISMATCH], off)
            if code not in (iteration.GO_ON, iteration.ITERATION_LIMIT) and (off < stop.tol or stop.step_tol > 0):
                return status.OF_KERNEL[code] if off < stop.tol else status.SMALL_STEP
            if point.iterations >= stop.last:
                return status.ITERATION_LIMIT

            point.factorised = factor.factorise(partial(newton.linearise, point.system, POLAR, work))
            columns, rows, direct = settings.derivatives()
            change = settings.step(
                direct - factor.couple(rows, columns), error - rows @ factor.solve(work.mismatch).ravel()
            )
            work.step[:] = factor.solve(work.mismatch - (columns @ change).reshape(-1, 2))
            settings.advance(change)
            record_step(point, max(move(point.system, POLAR, point.v, work.step, 1.0), np.abs(change).max()), 1.0)


class Controls:
    """The devices' settings at one point, with their equations."""

    def __init__(self, regulators: Regulators, point: Point) -> None:
        self.regulators, self.point = regulators, point
        taps, shifters, remote, slacks = regulators.kinds
        bounds = np.cumsum([0, *(len(devices.element) for devices in regulators.kinds)])
        self.taps, self.shifters, self.remote, self.slacks = (np.arange(*bounds[k : k + 2]) for k in range(4))
        _, self.place, self.target, self.low, self.high = map(np.concatenate, zip(*regulators.kinds, strict=True))
        stored = [
            point.case.tap[taps.element],
            point.case.shift[shifters.element],
            np.abs(point.v[remote.element]),
            slacks.target,
        ]
        self.value = np.clip(np.concatenate(stored), self.low, self.high)
        self.first_value = self.value.copy()
        self.at_limit = np.zeros(len(self.value), np.int64)  # -1, 0 or 1
        self.releases = np.zeros(len(self.value), np.int64)
        self.sense = np.ones(len(self.value))  # the sign of each regulated value's response to its own setting
        self.branches = np.concatenate([taps.element, shifters.element])
        self.remainder_mw, self.settings = 0.0, Change()
        self._impose()

    def acting(self) -> Bools:
        """Devices that are at no limit, of their own or of reactive power."""
        acting = self.at_limit == 0
        acting[self.remote] = self.point.system.free[self.regulators.remote.element, 1] == 0
        return acting

    @property
    def follows(self) -> Ints:
        """Where devices share a bus, the first that acts holds its voltage and the others follow it; else -1."""
        leader, first = np.full(len(self.value), -1), np.full(len(self.point.v), -1)
        voltage = np.concatenate([self.taps, self.remote])
        acting = voltage[self.acting()[voltage]]
        buses, index = np.unique(self.place[acting], return_index=True)
        first[buses] = acting[index]
        leader[voltage] = np.where(first[self.place[voltage]] == voltage, -1, first[self.place[voltage]])
        return leader

    def measured(self) -> Floats:
        """What each device regulates, at the point last judged."""
        point, value = self.point, np.empty(len(self.value))
        for kind in (self.taps, self.remote):
            value[kind] = np.abs(point.v[self.place[kind]])
        flows = np.empty((5, len(point.case.two_ports.y)))
        branch_flows(point.case.two_ports, point.v, np.arange(flows.shape[1]), 1.0, flows)
        value[self.shifters] = flows[0, self.place[self.shifters]]
        value[self.slacks] = (self._power() - point.system.injection).real[self.place[self.slacks]]
        return value

    def _power(self) -> Any:
        point = self.point
        return point.v * point.work.current.conj() + excess_load(point.system.dependent, np.abs(point.v))

    def _sharing(self) -> tuple[Ints, Any, Floats]:
        """Units that follow another stand at the same fraction of their reactive range: matrix·(P, Q) = offset."""
        case, follows = self.regulators.case, self.follows
        followers = self.remote[follows[self.remote] >= 0]
        bus = np.zeros(len(self.value), np.int64)
        bus[self.remote] = self.regulators.remote.element
        both = np.stack([bus[followers], bus[follows[followers]]])
        low, high = (limit[both] for limit in case.reactive_range())
        span = high - low
        ranged = (np.isfinite(span) & (span > 0)).all(axis=0)  # without ranges, outputs are equal
        weight = np.array([[1.0], [-1.0]]) / np.where(ranged, span, 1.0)
        offset = (weight * (np.where(ranged, low, 0.0) - case.demand.imag[both])).sum(axis=0)
        matrix = _entries(weight, followers, 2 * both + 1, (len(self.value), 2 * case.grid.size))
        return followers, matrix, offset

    def right_side(self) -> Floats:
        """Target less regulated value; for a unit that follows another, how far it is from its share."""
        error = self.target - self.measured()
        followers, matrix, offset = self._sharing()
        error[followers] = offset - (matrix @ self._power().view(np.float64))[followers]
        return error

    def unsettled(self, error: Floats) -> Bools:
        """The devices whose error counts: those that act, and those that it would take off their limit."""
        return self.acting() | self._pulled_back(error)

    def hunting(self) -> Ints:
        """The branch rows, from 1, of the devices that were left on a limit to end their hunting."""
        left = (self.releases >= _MOST_RELEASES) & (self.at_limit != 0)
        return np.sort(self.regulators.grid.branch_row[self.branches[left[: len(self.branches)]]]) + 1

    def columns(self) -> Columns:
        """The devices' rows of a result's `regulator` table."""
        grid, devices = self.regulators.grid, self.regulators
        sizes = len(self.taps), len(self.shifters), len(self.remote)
        shown, own = slice(sum(sizes)), devices.remote.element
        setting = [self.value[self.taps], np.rad2deg(self.value[self.shifters]), np.abs(self.point.v[own])]
        unit = np.repeat([1.0, grid.net.base_mva, 1.0], sizes)
        return {
            "kind": _KINDS.repeat(sizes),
            "element": np.append(grid.branch_row[self.branches] + 1, grid.bus_id(own)),
            "setting": np.concatenate(setting),
            "target": self.target[shown] * unit,
            "value": self.measured()[shown] * unit,
            "at_limit": ~self.acting()[shown],
        }

    def _pulled_back(self, error: Floats) -> Bools:
        return (self.at_limit * self.sense * error < -_SLACK) & (self.releases < _MOST_RELEASES)

    def derivatives(self) -> tuple[Any, Any, Floats]:
        """C (CSC), R (CSR) and G, with C and R masked like the Jacobian."""
        point, ybus, count = self.point, self.point.system.ybus, len(self.value)
        size = 2 * len(point.v)
        blocks = unmasked_jacobian(point.system, point.v, point.work.current).reshape(-1, 2, 2)
        jacobian = sparse.bsr_array((blocks, ybus.column, ybus.start), shape=(size, size)).tocsr()
        flow = np.empty((len(self.branches), 2, 2, 2, 2))  # branch, side, end, (P, Q), (θ, ln|V|)
        flow_derivatives(point.case.two_ports, point.v, self.branches, flow)
        places = 2 * point.case.two_ports.ends[self.branches].astype(np.int64)[:, :, None] + [0, 1]

        # A ratio divides the from end's voltage and a shift delays it, so they act on the branch as that voltage does.
        by_setting = -np.concatenate([flow[self.taps, :, 0, :, 1], flow[self.shifters, :, 0, :, 0]])
        by_setting[self.taps] /= self.value[self.taps, None, None]
        own = self.regulators.remote.element
        magnitudes = _entries(1 / np.abs(point.v[own]), 2 * own + 1, self.remote, (size, count))
        columns = _entries(by_setting, places, np.arange(len(places))[:, None, None], (size, count))
        columns = columns + jacobian @ magnitudes - self._slack_slopes

        followers, powers, _ = self._sharing()
        powers = powers + _entries(1.0, self.slacks, 2 * self.place[self.slacks], (count, size))
        voltage = np.setdiff1d(np.concatenate([self.taps, self.remote]), followers)
        rows = _entries(np.abs(point.v[self.place[voltage]]), voltage, 2 * self.place[voltage] + 1, (count, size))
        rows += _entries(
            flow[self.shifters, 0, :, 0], self.shifters[:, None, None], places[self.shifters], (count, size)
        )
        direct = (rows @ magnitudes + powers @ columns).toarray()
        shifter, setting = np.nonzero(self.branches[self.shifters, None] == self.branches)
        direct[self.shifters[shifter], setting] += by_setting[setting, 0, 0]
        free = sparse.diags_array(point.system.free.ravel())
        return (free @ columns).tocsc(), ((rows + powers @ jacobian) @ free).tocsr(), direct

    def step(self, sensitivity: Floats, right: Floats) -> Floats:
        """The change of the settings after which each device is on target, or on a limit that it pushes against.

        That is a linear complementarity problem. Block pivoting solves it: all devices in a wrong state change at once
        for as long as their number falls, and otherwise only the last. Devices that work against each other can
        keep that going for ever, so one that leaves its limit too often is left on it.
        """
        self.sense = np.copysign(1.0, sensitivity.diagonal())
        fewest, patience, before = len(right) + 1, _PATIENCE, self.at_limit.copy()
        while True:
            matrix, side, follows, acting = sensitivity.copy(), right.copy(), self.follows, self.acting()
            for k in self.taps[follows[self.taps] >= 0]:  # tap changers on one bus move by the same amount
                matrix[k] = 0.0
                matrix[k, [k, follows[k]]] = self.sense[k], -self.sense[follows[k]]
                side[k] = matrix[k] @ (self.first_value - self.value)
            down, up = self.low - self.value, self.high - self.value
            change = np.select([self.at_limit > 0, self.at_limit < 0], [up, down])
            change[acting] = np.linalg.solve(matrix[np.ix_(acting, acting)], (side - matrix @ change)[acting])
            beyond = acting * ((change > up + _SLACK) * 1 - (change < down - _SLACK))
            wrong = np.flatnonzero((beyond != 0) | self._pulled_back(side - matrix @ change))
            if not len(wrong):
                self.releases += _STEP_RELEASE * ((before != 0) & (self.at_limit != before))
                return change
            fewest, patience = (len(wrong), _PATIENCE) if len(wrong) < fewest else (fewest, patience - 1)
            wrong = wrong if patience >= 0 else wrong[-1:]
            self.releases[wrong] += (patience < 0) & (beyond[wrong] == 0)
            self.at_limit[wrong] = beyond[wrong]

    def advance(self, change: Floats) -> None:
        """Apply a change to the settings, and add its part to the point's step."""
        own = self.regulators.remote.element
        self.point.work.step[own, 1] += change[self.remote] / np.abs(self.point.v[own])
        self.value = np.clip(self.value + change, self.low, self.high)
        self._impose()

    def _impose(self) -> None:
        """Make the point's equations follow the settings."""
        point, regulators, rows = self.point, self.regulators, self.regulators.grid.branch_row
        if len(self.branches):
            self.settings = Change(
                tap=NewValues(rows[regulators.taps.element], self.value[self.taps]),
                shift_deg=NewValues(rows[regulators.shifters.element], np.rad2deg(self.value[self.shifters])),
            )
            point.case = regulators.case.changed(self.settings).replace(limits=point.case.limits)
            point.system = point.system._replace(ybus=point.case.ybus)
        self._slack_slopes = sparse.csr_array((2 * len(point.v), len(self.value)))
        if regulators.shared_slack:
            self._share(regulators.shared_slack)

    def _share(self, slack: SharedSlack) -> None:
        case, references = self.regulators.case, self.regulators.slacks.element
        base, islands, scheduled = case.grid.net.base_mva, case.island[references], case.inputs.p_mw[case.gen_row]
        missing, control = np.zeros(case.islands), np.zeros(case.islands, np.int64)
        missing[islands], control[islands] = self.value[self.slacks] * base, self.slacks
        shares = slack.share(missing, scheduled)
        all_at_limits = sum_by(case.island[case.gen_bus], shares.slope, case.islands)[islands] == 0
        buses = np.append(case.gen_bus, references)
        added = np.append(shares.added_mw, shares.remainder_mw[islands]) / base
        self.point.system.injection.real = case.injection.real + sum_by(buses, added, case.grid.size)
        slopes = np.append(shares.slope, all_at_limits)
        self._slack_slopes = _entries(slopes, 2 * buses, control[case.island[buses]], self._slack_slopes.shape)
        self.remainder_mw = float(np.abs(shares.remainder_mw).sum())
        self.settings = self.settings._replace(p_mw=NewValues(case.gen_row, scheduled + shares.added_mw))


def _entries(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    """A sparse matrix from values and places that broadcast together."""
    values, rows, columns = (np.ravel(part) for part in np.broadcast_arrays(values, rows, columns))
    return sparse.csr_array((values, (rows, columns)), shape=shape)
