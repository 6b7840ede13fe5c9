"""The unknowns, limits and objectives that every problem of an optimal continuation shares."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ...continuation.direction import Direction
from ...errors import InputError
from ...interior_point.problem import Values
from ...model.case import Case
from ...model.grid import Grid
from ...model.monitor import Monitor
from ...network.model import Network
from ...network.tables import REFERENCE
from ...opf import objectives
from ...opf.layout import Controls, Items, Layout, term
from ...opf.objectives import Objective
from ...opf.zero_impedance import model_of
from ...table import Floats, Ints, sum_by
from .control import Control

COST, EMISSION, SPREAD = range(3)  # the curves; SPREAD is the mismatch's square, or a neutral dispatch
_HIGHEST = 1e4  # pu of output at the steepest slope: bounds a piecewise-linear cost where no objective presses it down


class TraceRules(NamedTuple):
    control: str
    slack_q_limits: bool
    voltage_limits: bool
    branch_limits: bool
    scaled: bool = False  # the outputs follow the direction, and the reference takes the rest
    mismatch: bool = False


class Formulation:
    """An optimal power flow with fixed set points and a load factor, which is 2 at the `target` network.

    Further unknowns lie idle at zero until a problem frees them: the `distance` D of a normal-boundary intersection,
    the `rise` and `fall` of a voltage from its set point, and the `mismatch` of each balance.
    """

    def __init__(
        self, grid: Grid, bounds: Monitor, target: Network, emission: Floats | None, rules: TraceRules, needs_cost: bool
    ) -> None:
        self.grid, self.bounds, self.target, self.rules, net = grid, bounds, target, rules, grid.net
        self.layout = layout = Layout(grid, bounds, Controls())
        layout.notes.clear()  # they speak of options that only an optimal power flow has
        if not rules.voltage_limits:
            layout.free(layout.vm)
        if not rules.branch_limits:
            layout.rating = layout.rating * np.nan
        case = Case(grid, True, rules.slack_q_limits)
        self.control = Control(layout, rules.control, rules.slack_q_limits)
        self.growth = Direction(case, target, None, None).checked_growth(shared_slack=not rules.scaled)
        self.case = case.growing(self.growth.dependent)
        layout.add_loading(1.0, -self.growth.injection, self.growth.dependent)
        self.loading = int(layout.loading[0])  # the load factor less 1

        buses, first = np.unique(grid.gen_bus, return_index=True)
        self.slack_bus = buses[grid.bus_type[buses] == REFERENCE]
        self.slack_p = layout.p[first[grid.bus_type[buses] == REFERENCE]]
        if rules.scaled:
            layout.fix(layout.p, net.gen.p_mw[grid.gen_row] / net.base_mva)
            layout.free(self.slack_p)
        (self.distance,) = self._idle(1, "distance")
        self.rise, self.fall = self._idle(len(self.control.bus), "rise", "fall")
        self.mismatch = np.column_stack(self._idle(grid.size * rules.mismatch, "mismatch", "mismatch")).ravel()
        layout.equalities.terms.append(term(np.arange(len(self.mismatch)), self.mismatch, -1))

        self._gather_curves(emission, needs_cost)
        self.model = model_of(layout, Objective(np.empty(0, np.int64), np.empty((1, 0))))
        self._values = Values.of(self.model.structure)

    def _idle(self, count: int, *kinds: str) -> list[Ints]:
        return self.layout.add(*(Items(kind, np.zeros(count, np.int64), *np.zeros((2, count))) for kind in kinds))

    def _gather_curves(self, emission: Floats | None, needs_cost: bool) -> None:
        layout, net = self.layout, self.grid.net
        first = len(layout.lower)
        try:
            parts = [(COST, *part) for part in objectives.curves(layout, "cost_p", layout.p)]
        except InputError as error:
            if needs_cost:
                raise
            parts = []
            layout.notes.append(f"costs are left out: {error}")
        self.known = np.array([bool(parts), emission is not None])
        self._heights = np.arange(first, len(layout.lower))
        if len(self._heights):
            layout.upper[self._heights] = _HIGHEST + max(layout.row_items[0].lower.max(), 0.0)
        if emission is not None:
            per_unit = net.base_mva ** np.arange(emission.shape[1])[:, None]
            coefficients = emission[self.grid.gen_row, ::-1].T * per_unit
            objectives.note_concave(layout, "emission", self.grid.gen_row, layout.p, coefficients)
            parts.append((EMISSION, layout.p, coefficients))
        if self.rules.scaled:
            parts.append((SPREAD, self.mismatch, np.outer([0, 0, 1], np.ones(len(self.mismatch)))))
        else:
            size = np.clip(np.maximum(layout.upper[layout.p], -layout.lower[layout.p]), 0.01, 100)
            parts.append((SPREAD, layout.p, np.outer([0, 0, 1], 1 / size)))
        self.priced = np.unique(np.concatenate([unknown for _, unknown, _ in parts]))
        table = np.zeros((max(len(part[2]) for part in parts), 3, len(self.priced)))
        for curve, unknown, coefficients in parts:
            table[: len(coefficients), curve, np.searchsorted(self.priced, unknown)] = coefficients
        self._polynomials = [polynomial.polyder(table, order) for order in range(3)]

    def curves(self, x: Floats, order: int = 0) -> Floats:
        """Each curve's terms, or their derivatives, by the unknowns in `priced`."""
        *lower, value = self._polynomials[order]
        for coefficient in reversed(lower):
            value = value * x[self.priced] + coefficient
        return value

    def lower_heights(self, x: Floats) -> None:
        """Put each piecewise-linear cost on its curve."""
        if len(self._heights):
            rows, lines = self.model.rows, self.layout.row_items[0]
            own = rows.column >= self._heights[0]
            x[self._heights] = -np.inf
            np.maximum.at(x, rows.column[own], lines.lower - rows.value[~own] * x[rows.column[~own]])

    def balances(self, x: Floats) -> Floats:
        """What each bus lacks, as (P, Q)."""
        self.model.evaluate(x, self._values)
        return self._values.equalities[: 2 * self.grid.size].reshape(-1, 2)

    def surplus_mw(self, load_factor: float) -> float:
        """By how much the least outputs exceed the load at 1 pu, in the islands where they do."""
        grid, islands = self.grid, self.grid.island.max() + 1
        load = sum_by(grid.island, (grid.demand - (load_factor - 1) * self.growth.injection).real, islands)
        least = sum_by(grid.island[grid.gen_bus], self.layout.lower[self.layout.p], islands)
        return grid.net.base_mva * float(np.maximum(least - load, 0).sum())

    def voltages(self, x: Floats) -> np.ndarray:
        """The complex voltages."""
        return x[self.layout.vm] * np.exp(1j * x[self.layout.angle])
