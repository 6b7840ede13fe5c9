"""The unknowns and limits of an optimal power flow, per unit, before an objective has its say."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..model.grid import Grid
from ..model.monitor import Monitor
from ..network.tables import REFERENCE
from ..network.validation import find_buses
from ..table import Complexes, Floats, Ints


class Controls(NamedTuple):
    tap_control: bool = False
    shunt_control: bool = False
    load_power_factor: bool = False


class Items(NamedTuple):
    """A run of unknowns or rows of one kind. `element` names each for the user; `unit` converts from per unit."""

    kind: str
    element: Ints
    lower: Floats
    upper: Floats
    unit: float = 1.0


class Term(NamedTuple):
    """Entries of a linear map: value·x[column] adds to `row`."""

    row: Ints
    column: Ints
    value: Floats


def term(row: Any, column: Any, value: Any) -> Term:
    """A term from parts that broadcast together."""
    return Term(*(np.ravel(part) for part in np.broadcast_arrays(row, column, np.asarray(value, dtype=float))))


@dataclass
class Linear:
    """Linear functions of the unknowns, gathered piece by piece."""

    size: int = 0
    terms: list[Term] = field(default_factory=lambda: [Term(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))])

    def new(self, count: int) -> Ints:
        self.size += count
        return np.arange(self.size - count, self.size)

    def joined(self) -> Term:
        return Term(*map(np.concatenate, zip(*self.terms, strict=True)))


class Layout:
    """Unknowns start with (θ, V) of each bus, and equalities with its (P, Q). Each of the two is a group."""

    def __init__(self, grid: Grid, bounds: Monitor, controls: Controls) -> None:
        self.grid, self.notes = grid, list(bounds.notes)
        net, gen, size, base = grid.net, grid.net.gen, grid.size, grid.net.base_mva
        self.unknowns: list[tuple[Items, Ints]] = []
        self.lower, self.upper, self.group = np.empty(0), np.empty(0), np.empty(0, np.int64)
        self.equalities, self.equality_group = Linear(2 * size), np.arange(2 * size) // 2
        self.constant = grid.demand.copy().view(np.float64)  # of the bus equalities
        self.rows, self.row_items = Linear(), list[Items]()
        self.rating = bounds.rating_mva[grid.branch_row] / base  # NaN for none

        ids, rows = net.bus.id[grid.bus_row], grid.gen_row
        self.reference = self._angle_references()
        angle = np.where(self.reference, np.deg2rad(net.bus.va_deg[grid.bus_row]), np.nan)
        self.angle, self.vm = self.add(
            Items("angle", ids, np.fmax(angle, -np.inf), np.fmin(angle, np.inf), 180 / np.pi),
            Items("vm", ids, np.maximum(bounds.vm_min[grid.bus_row], 0), bounds.vm_max[grid.bus_row]),
        )
        self.p, self.q = self.add(
            Items("p", rows + 1, gen.p_min_mw[rows] / base, gen.p_max_mw[rows] / base, base),
            Items("q", rows + 1, gen.q_min_mvar[rows] / base, gen.q_max_mvar[rows] / base, base),
        )
        self.equalities.terms += [term(2 * grid.gen_bus, self.p, -1), term(2 * grid.gen_bus + 1, self.q, -1)]
        self.tap_branch, self.tap = self._taps(controls.tap_control)
        self.shunt_bus, self.shunt = self._shunts(controls.shunt_control)
        self.loading, self.loading_unit = np.empty(0, np.int64), 0.0  # the load factor is 1 + unit·x[loading]
        self.dependent_growth = grid.dependent[:0]  # for a unit of x[loading]
        self.p_per_loading = np.zeros(len(rows))  # what each unit gives besides its own unknown, times the load factor
        self._power_factors(controls.load_power_factor)

    def add(self, *kinds: Items) -> list[Ints]:
        """New unknowns, interleaved, with a group for each element. Returns each kind's indices."""
        first, count = len(self.lower), len(kinds[0].element)
        indices = [first + k + len(kinds) * np.arange(count) for k in range(len(kinds))]
        self.unknowns += zip(kinds, indices, strict=True)
        self.lower = np.append(self.lower, np.column_stack([items.lower for items in kinds]))
        self.upper = np.append(self.upper, np.column_stack([items.upper for items in kinds]))
        self.group = np.append(self.group, self.group.max(initial=-1) + 1 + np.arange(count).repeat(len(kinds)))
        return indices

    def add_rows(self, items: Items, *parts: tuple[Ints, Floats | float]) -> None:
        """New linear rows, each the sum of value·x[column] over `parts`."""
        rows = self.rows.new(len(items.element))
        self.row_items.append(items)
        self.rows.terms += [term(rows, column, value) for column, value in parts]

    def fix(self, unknowns: Ints, values: Floats | float) -> None:
        self.lower[unknowns] = self.upper[unknowns] = values

    def free(self, unknowns: Ints) -> None:
        self.lower[unknowns], self.upper[unknowns] = -np.inf, np.inf

    def add_loading(self, unit: float, demand: Complexes | None = None, dependent: Complexes | None = None) -> None:
        """One unknown that scales `p_per_loading` and every load; or with which the demand grows as given."""
        (self.loading,) = self.add(Items("loading", np.zeros(1, np.int64), np.array([-np.inf]), np.array([np.inf])))
        grid, self.loading_unit = self.grid, unit
        given = np.bincount(grid.gen_bus, self.p_per_loading, grid.size)
        self.constant[::2] -= given
        growth = ((grid.load if demand is None else demand) - given).view(np.float64)
        self.dependent_growth = unit * (grid.dependent if dependent is None else dependent)
        rows = np.flatnonzero(growth)
        self.equalities.terms.append(term(rows, self.loading, unit * growth[rows]))

    def add_network_limits(self) -> None:
        """Angle differences, and the sloping sides of the units' capability curves."""
        grid, branch, gen, base = self.grid, self.grid.net.branch, self.grid.net.gen, self.grid.net.base_mva
        low, high = branch.angle_min_deg[grid.branch_row], branch.angle_max_deg[grid.branch_row]
        unset = (low == 0) & (high == 0)
        low, high = np.where(unset | (low <= -360), -np.inf, low), np.where(unset | (high >= 360), np.inf, high)
        k = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        limits = Items("angle_difference", grid.branch_row[k] + 1, np.deg2rad(low[k]), np.deg2rad(high[k]), 180 / np.pi)
        self.add_rows(
            limits, (self.angle[grid.two_ports.ends[k, 0]], 1.0), (self.angle[grid.two_ports.ends[k, 1]], -1.0)
        )

        for first, second, sign in ((gen.qc1_max_mvar, gen.qc2_max_mvar, 1), (gen.qc1_min_mvar, gen.qc2_min_mvar, -1)):
            finite = np.isfinite([gen.pc1_mw, gen.pc2_mw, first, second]).all(axis=0)
            k = np.flatnonzero((finite & (gen.pc1_mw != gen.pc2_mw) & (first != second))[grid.gen_row])
            rows = grid.gen_row[k]
            slope = (second[rows] - first[rows]) / (gen.pc2_mw[rows] - gen.pc1_mw[rows])
            limit = sign * (first[rows] - slope * gen.pc1_mw[rows]) / base
            curve = Items("capability", rows + 1, np.full(len(k), -np.inf), limit, base)
            self.add_rows(curve, (self.q[k], sign), (self.p[k], -sign * slope))

    def refuse_reversed_limits(self) -> None:
        """No point can lie between a lower limit and a smaller upper one."""
        ranges = [(items, self.lower[index], self.upper[index]) for items, index in self.unknowns]
        for items, low, high in [*ranges, *((items, items.lower, items.upper) for items in self.row_items)]:
            for k in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
                raise InputError(
                    f"{self.grid.net.name}: {ELEMENTS[items.kind]} {items.element[k]} has {items.kind}_min "
                    f"{low[k] * items.unit:g} and {items.kind}_max {high[k] * items.unit:g}, with no value between"
                )

    def _angle_references(self) -> np.ndarray:
        """The file's reference buses, which here need no unit; in an island without one, the power flow's."""
        grid = self.grid
        own = grid.net.bus.type[grid.bus_row] == REFERENCE
        return own | ((grid.bus_type == REFERENCE) & ~np.isin(grid.island, grid.island[own]))

    def _taps(self, on: bool) -> tuple[Ints, Ints]:
        grid, table = self.grid, self.grid.net.tap_changer
        branch, low, high = grid.branch_index[table.branch - 1], table.tap_min, table.tap_max
        if on and not len(table):
            branch = np.flatnonzero(grid.tap != 1)
            low, high = np.full(len(branch), 0.9), np.full(len(branch), 1.1)
            self.notes.append(f"with no tap_changer table, the {len(branch)} off-nominal ratios move from 0.9 to 1.1")
        elif len(table) and not on:
            self.notes.append(f"{len(table)} tap changer(s) keep their stored ratio: tap_control is off")
        kept = (branch >= 0) & on
        return branch[kept], self.add(Items("tap", grid.branch_row[branch[kept]] + 1, low[kept], high[kept]))[0]

    def _shunts(self, on: bool) -> tuple[Ints, Ints]:
        grid, net, table = self.grid, self.grid.net, self.grid.net.switched_shunt
        bus = grid.bus_index[find_buses(net.bus.id, table.bus)]
        low, high = table.b_min_mvar / net.base_mva, table.b_max_mvar / net.base_mva
        if on and not len(table):
            bus = np.flatnonzero(grid.shunt.imag)
            low, high = np.minimum(grid.shunt.imag[bus], 0), np.maximum(grid.shunt.imag[bus], 0)
            self.notes.append(
                f"with no switched_shunt table, the {len(bus)} shunts move between 0 and their stored value"
            )
        elif len(table) and not on:
            self.notes.append(f"{len(table)} switched shunt(s) keep their stored value: shunt_control is off")
        kept = (bus >= 0) & on
        items = Items("shunt", net.bus.id[grid.bus_row[bus[kept]]], low[kept], high[kept], net.base_mva)
        return bus[kept], self.add(items)[0]

    def _power_factors(self, on: bool) -> None:
        """A dispatchable load with one nonzero reactive limit draws Q in proportion to P."""
        gen, rows = self.grid.net.gen, self.grid.gen_row
        loads = ((gen.p_min_mw < 0) & (gen.p_max_mw == 0) & ((gen.q_min_mvar != 0) | (gen.q_max_mvar != 0)))[rows]
        if loads.any() and not on:
            self.notes.append(
                f"{loads.sum()} dispatchable load(s) may change their power factor: load_power_factor is off"
            )
        k = np.flatnonzero(loads & on)
        low, high, p_min = gen.q_min_mvar[rows[k]], gen.q_max_mvar[rows[k]], gen.p_min_mw[rows[k]]
        for row in rows[k][((low != 0) & (high != 0)) | ~np.isfinite([low, high, p_min]).all(axis=0)]:
            raise InputError(
                f"gen row {row + 1} is a dispatchable load, and needs finite limits with one reactive limit at 0"
            )
        equality = self.equalities.new(len(k))
        self.equalities.terms += [term(equality, self.q[k], 1), term(equality, self.p[k], -(low + high) / p_min)]
        self.equality_group = np.append(self.equality_group, self.group[self.p[k]])
        self.free(self.q[k])  # its limits now follow from those of P, and repeating them would be degenerate


ELEMENTS = {"angle": "bus", "vm": "bus", "shunt": "bus", "p": "gen", "q": "gen", "capability": "gen"}
ELEMENTS |= {"tap": "branch", "flow": "branch", "angle_difference": "branch"}
