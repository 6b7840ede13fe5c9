"""The `Allocation` study."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...kernels.power import bus_values
from ...model.case import Case
from ...model.change import Change, NewValues, with_edits
from ...model.totals import BusTotals
from ...network.model import Network
from ...notes import Note
from ...opf.result import OptimalPowerFlowResult
from ...powerflow.result import PowerFlowResult, settings_of
from ...table import Floats, some, sum_by
from .contract import Contract, amounts
from .result import AllocationResult, MarketResult
from .shares import FixedCost, UserShares
from .users import Users

Solution = PowerFlowResult | OptimalPowerFlowResult | MarketResult
Split = Mapping[str, Mapping[int, float]]

_ROUNDING_MW = 1e-5  # by which a unit's parts may miss its output
_LOOSE_PU, _WRONG_PU = 1e-6, 1e-2  # the mismatch of a solution that gets a note, and of one that is refused


class Allocation:
    """Each user's share of the flows, losses and costs of a solved network.

    Args:
        solution: A converged power flow, optimal power flow or market dispatch of `net`.
        contracts, pool, pool_gens: The users, as in `MarketDispatch`.
        split_p_mw, split_q_mvar: {user: {generator row: its part}}. What is left of a generator goes in equal parts to
            those of its users that are not listed. The pool's name is "pool".
        price_p: $/MWh at each bus, for the operating cost. By default the solution's, if it has any.
        fixed_cost, fixed_cost_rule, generator_share: As in `MarketDispatch`.
    """

    def __init__(
        self,
        net: Network,
        solution: Solution,
        *,
        contracts: Iterable[Contract] = (),
        pool: bool = True,
        pool_gens: Sequence[int] | None = None,
        split_p_mw: Split | None = None,
        split_q_mvar: Split | None = None,
        price_p: ArrayLike | None = None,
        fixed_cost: FixedCost = None,
        fixed_cost_rule: str = "absolute",
        generator_share: float = 0.5,
    ) -> None:
        _check_solution(net, solution)
        edits = settings_of(solution) if isinstance(solution, PowerFlowResult) else []
        self._case = case = Case.of(with_edits(net, edits)).changed(_moved_settings(net, solution))
        self._grid = grid = case.grid
        self._users = _as_served(Users(case, contracts, pool, pool_gens), solution)
        self._shares = UserShares(self._users, fixed_cost, fixed_cost_rule, generator_share)
        self._notes = case.notes
        self._v = np.multiply(solution.bus.vm_pu, np.exp(1j * np.deg2rad(solution.bus.va_deg)))[grid.bus_row]
        self._parts = np.zeros(len(self._users.pair_unit), np.complex128)
        self._parts.real = self._split("split_p_mw", split_p_mw, solution.gen.p_mw) / net.base_mva
        self._parts.imag = self._split("split_q_mvar", split_q_mvar, solution.gen.q_mvar) / net.base_mva
        self._price = np.full(grid.size, np.nan) if price_p is None else self._given_prices(price_p)
        if price_p is None and not isinstance(solution, PowerFlowResult):
            self._price = solution.bus.price_p[grid.bus_row]
        self._check_balance(solution)

    def solve(self) -> AllocationResult:
        """Allocate."""
        return self._shares.result(self._v, self._parts, self._price, self._notes)

    def _split(self, option: str, split: Split | None, output: Floats) -> Floats:
        """The part of each pair."""
        users, rows = self._users, self._case.gen_row
        if not isinstance(split, Mapping | None):
            raise InputError(f"{option} must map users' names to {{generator row: part}}; got {split!r:.80}")
        unit, parts = users.pair_unit, np.full(len(users.pair_unit), np.nan)
        numbers = {name: k for k, name in enumerate(users.name)}
        pairs = {
            pair: k for k, pair in enumerate(zip(users.pair_user.tolist(), (rows[unit] + 1).tolist(), strict=True))
        }
        for name, given in (split or {}).items():
            if name not in numbers:
                raise InputError(f"{option}: there is no user {name!r}; there are {some(users.name)}")
            for row, part in amounts(f"{option}[{name!r}]", given).items():
                if (numbers[name], row) in pairs:
                    parts[pairs[numbers[name], row]] = part
                elif part:
                    raise InputError(f"{option}: {users.title(numbers[name])} has no running generator {row}")
        unset = np.isnan(parts)
        left, takers = output[rows] - sum_by(unit, np.nan_to_num(parts), len(rows)), sum_by(unit, unset, len(rows))
        if (wrong := (takers == 0) & (np.abs(left) > _ROUNDING_MW)).any():
            k = wrong.argmax()
            raise InputError(
                f"{option}: the parts of generator {rows[k] + 1} add up to {output[rows[k]] - left[k]:.9g}, "
                f"but it gives {output[rows[k]]:.9g}"
            )
        if len(guessed := rows[(takers > 1) & (np.abs(left) > _ROUNDING_MW)]):
            text = f"{option} does not settle generator {some(guessed + 1)}: its users get equal parts"
            self._notes.append(Note("equal_parts", text))
        takes = unset | (takers == 0)[unit]
        parts = np.nan_to_num(parts) + takes * (left / np.where(takers > 0, takers, users.sharers))[unit]
        against = (parts < -_ROUNDING_MW) & (output[rows][unit] >= 0)
        if option == "split_p_mw" and len(overdrawn := np.unique(rows[unit[against & unset]])):
            text = (
                f"{option} gives away more than generator {some(overdrawn + 1)} makes: other users get negative parts"
            )
            self._notes.append(Note("negative_parts", text))
        return parts

    def _given_prices(self, given: ArrayLike) -> Floats:
        grid = self._grid
        try:
            price = np.broadcast_to(np.asarray(given, dtype=np.float64), len(grid.net.bus))[grid.bus_row]
        except (TypeError, ValueError):
            price = np.array([np.nan])
        if not np.isfinite(price).all():
            raise InputError(f"price_p must be one finite number, or one for each of the {len(grid.net.bus)} buses")
        return price

    def _check_balance(self, solution: Solution) -> None:
        """Shares of a state that the network cannot have would not add up."""
        grid, values = self._grid, np.empty((5, self._grid.size))
        bus_values(self._case.ybus, self._v, np.arange(grid.size), 1.0, values)
        with np.errstate(invalid="ignore"):
            given = (self._shares.generation(self._parts) - self._users.drawn(np.abs(self._v))).sum(axis=0)
        # Voltages do not tell the flow in a branch without impedance, so its buses are balanced together.
        rows, left = grid.bus_row[self._case.group_leader], values[3:]
        left -= given.real, given.imag
        mismatch = np.nan_to_num(np.hypot(*(np.bincount(rows, part) for part in left)), nan=np.inf)
        worst, bus = mismatch.max(), grid.net.bus.id[mismatch.argmax()]
        found = f"bus {bus} is {worst * grid.net.base_mva:.3g} MVA out of balance"
        if worst > _WRONG_PU:
            hint = "" if isinstance(solution, PowerFlowResult) else "; if taps, shunts or loads moved, pass its network"
            raise InputError(f"the result is not an AC solution of {grid.net.name}: {found}{hint}")
        if worst > _LOOSE_PU:
            text = f"{found}, and the shares may magnify that: solve this network with a smaller tol"
            self._notes.append(Note("loose_solution", text))


def _check_solution(net: Network, solution: Solution) -> None:
    if not isinstance(net, Network) or not isinstance(solution, Solution):
        raise InputError("an allocation takes a Network, and the result of its power flow or dispatch")
    if not solution.converged:
        raise InputError(f"the result holds no solution: its status is {solution.status}")
    if not (np.array_equal(solution.bus.id, net.bus.id) and np.array_equal(solution.gen.bus, net.gen.bus)):
        raise InputError(f"the solution has other buses or generators than {net.name}")


def _as_served(users: Users, solution: Solution) -> Users:
    """Without what a dispatch curtailed, if these are its users and their loads still hold that."""
    if not isinstance(solution, MarketResult) or not solution.curtailed_mw > 0:
        return users
    share, grid = solution.bus_share, users.grid
    if list(users.name) != list(solution.user.name):
        return users
    curtailed: Any = (share.curtailed_p_mw + 1j * share.curtailed_q_mvar).reshape(users.count, -1)[:, grid.bus_row]
    load_mw = users.drawn(solution.bus.vm_pu[grid.bus_row]).real.sum() * grid.net.base_mva
    if load_mw < solution.user.load_p_mw.sum() + solution.curtailed_mw / 2:
        return users
    return users.after(users.case, curtailed / grid.net.base_mva)


def _moved_settings(net: Network, solution: Solution) -> Change:
    """The ratios and shifts that a power flow's regulators chose, or the ratios and shunts of a dispatch."""
    if isinstance(solution, MarketResult) and len(solution.branch) == len(net.branch):
        taps = np.flatnonzero(solution.branch.tap != net.branch.tap)
        added = solution.bus.shunt_b_mvar - net.bus.shunt_b_mvar
        buses = np.flatnonzero(added)
        shunts = BusTotals(shunt=added[buses] * np.complex128(1j))
        return Change(tap=NewValues(taps, solution.branch.tap[taps]), buses=buses, added=shunts)
    if not isinstance(solution, PowerFlowResult):
        return Change()
    moved = solution.regulator
    taps, shifts = (moved.kind == kind for kind in ("tap_changer", "phase_shifter"))
    return Change(
        tap=NewValues(moved.element[taps] - 1, moved.setting[taps]),
        shift_deg=NewValues(moved.element[shifts] - 1, moved.setting[shifts]),
    )
