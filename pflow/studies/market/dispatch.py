"""The `MarketDispatch` study."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from ... import options
from ...errors import InputError
from ...interior_point.diagnosis import SolveOutcome
from ...interior_point.iterate import Iterate
from ...interior_point.settings import SolverSettings
from ...io.study_file import StudyFile
from ...model.case import Case
from ...model.monitor import Monitor
from ...network.model import Network
from ...notes import Note
from ...opf import report
from ...opf.binding import LimitNames
from ...opf.devices import MovingDevices
from ...opf.limits import angle_limits
from ...opf.network import reachable
from ...opf.units import PowerFactors
from ...table import Complexes, Floats, some
from .attempts import optima_found, optimise
from .contract import Contract
from .curtailment import Curtailable, CurtailmentPrice
from .market_file import read_options
from .problem import OBJECTIVES, DispatchProblem, Market
from .result import MarketResult
from .shares import FixedCost, UserShares
from .tie_break import least_squares_split
from .users import Users


class MarketDispatch:
    """An AC optimal power flow that honours contracts as closely as it can, with each user's share of the network.

    Args:
        contracts: The bilateral and multilateral contracts.
        pool: Whether a pool serves the load that they leave.
        pool_gens: The generator rows that it may use. By default all.
        model: "simplified", or "complete", which solves for each user's voltages too and has the same optimum.
        objective: What is minimised beside the deviations: "cost", "losses", or with "deviation" nothing.
        loss_weight: The price of generation in the objective "losses", $/MWh.
        branch_limits: Hold the branches' ratings and angle differences.
        rating, vm_min_pu, vm_max_pu: The rating set, and a voltage band instead of each bus's own.
        fixed_cost: $/h of each branch: one number, a list by row, or {row: cost}.
        fixed_cost_rule: Divide a user's flow by the sum of all users' sizes ("absolute") or by the "net" flow.
        generator_share: The part of a user's loss that falls to its generators' buses. Its loads' take the rest.
        tol, max_iterations, tap_control, shunt_control: As in `OptimalPowerFlow`.
        curtailment_price: $/MWh at which load may be curtailed: one number for all users, or {user: price}. The pool's
            name is "pool". A user without a price has all of its load served.
    """

    def __init__(
        self,
        net: Network,
        *,
        contracts: Iterable[Contract] = (),
        pool: bool = True,
        pool_gens: Sequence[int] | None = None,
        model: str = "simplified",
        objective: str = "cost",
        loss_weight: float = 1.0,
        branch_limits: bool = False,
        rating: str = "A",
        vm_min_pu: float | None = None,
        vm_max_pu: float | None = None,
        fixed_cost: FixedCost = None,
        fixed_cost_rule: str = "absolute",
        generator_share: float = 0.5,
        tol: float = 1e-8,
        max_iterations: int | None = None,
        tap_control: bool = False,
        shunt_control: bool = False,
        curtailment_price: CurtailmentPrice = None,
    ) -> None:
        complete = options.choice("model", model, ("simplified", "complete")) == "complete"
        objective = options.choice("objective", objective, OBJECTIVES)
        loss_weight = options.positive("loss_weight", loss_weight)
        branch_limits, self._limited = options.flag("branch_limits", branch_limits), max_iterations is not None
        most = (
            SolverSettings.max_iterations if max_iterations is None else options.count("max_iterations", max_iterations)
        )
        settings = SolverSettings(tol=options.positive("tol", tol), max_iterations=most)

        self._case = case = Case.of(net)  # nothing is merged, since every branch has its users' shares
        self._settings = reachable(settings, case.grid)
        self._users = users = Users(case, contracts, pool, pool_gens)
        self._shares = UserShares(users, fixed_cost, fixed_cost_rule, generator_share)
        if complete and len(self._shares.floating_buses):
            raise InputError(
                "the complete model needs an admittance matrix that is not singular, "
                f"but the island of bus {some(self._shares.floating_buses)} has "
                "no path to ground: no charging and no shunt. Use the simplified model"
            )
        self._monitor, self._branch_limits = Monitor(case, rating, vm_min_pu, vm_max_pu), branch_limits
        moves = options.flag("tap_control", tap_control), options.flag("shunt_control", shunt_control)
        devices, curtailable = MovingDevices.of(case, *moves), Curtailable(users, curtailment_price)
        market = Market(users, self._monitor, objective, loss_weight, branch_limits, devices, curtailable)
        self._dispatch = dispatch = DispatchProblem(market, complete)
        self._iterate, self._limits = Iterate(dispatch.problem.model), LimitNames(dispatch.simplified)
        self._notes = [*case.notes, *(self._monitor.notes if branch_limits else ())]
        self._notes += [*devices.notes, *curtailable.notes, *PowerFactors(case, None).notes]
        self._notes += dispatch.problem.model.notes
        if objective == "deviation" and not users.weight[0].all():
            text = (
                "the objective deviation puts no price on the output of the pool or of a "
                "contract without a weight, so other optima exist"
            )
            self._notes.append(Note("other_optima", text))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **options: Any) -> Self:
        """The study in the [market] section of a file, or a bundled one by its name. `options` override the file's."""
        study = StudyFile(path)
        section = study.section("market", required=True)
        given = read_options(section)
        with section.blame(options):
            return cls(study.network, **(given | options))

    def solve(self) -> MarketResult:
        """Dispatch and allocate. A failure is a result with a status and a diagnosis, not an exception."""
        return self._result(optimise(self._iterate, self._dispatch, self._shares, self._settings, self._limited))

    def _result(self, outcome: SolveOutcome) -> MarketResult:
        it, grid, dispatch, notes = self._iterate, self._case.grid, self._dispatch, list(self._notes)
        network, factor = dispatch.network, dispatch.problem.factor
        valid = 1.0 if outcome.converged else np.nan  # a factor that leaves a failed run without values
        with np.errstate(all="ignore"):  # a failed run may have left anything in the iterate
            x = it.point.x * valid
            if dispatch.circuits:
                dispatch.circuits.settle(x)
            prices = dispatch.prices(it.point.lam) * (-valid * factor / it.scale)
            found = report.operating_point(network, self._monitor, x, prices)
            if not self._branch_limits:
                notes += self._breaches(x, found.branch.loading_pct)
            parts = (
                self._split(x, notes) if outcome.converged else np.full(len(dispatch.part.T), complex(np.nan, np.nan))
            )
            if len(optima := factor * optima_found(outcome)) > 1:
                text = (
                    "the deviations in Mvar reward reactive losses, so there are many local optima: this is the best "
                    f"of {len(optima)} that were found, up to {optima[-1]:.7g} $/h"
                )
                notes.append(Note("several_optima", text))
            users, lost = dispatch.users_at(x), dispatch.market.curtailable.cost(x[dispatch.curtailment]) * valid
            price = found.bus.price_p[grid.bus_row]
            shares = self._shares.among(users).result(network.voltages(x), parts, price, notes, lost)
        deviation = np.array([shares.user.deviation_p_mw, shares.user.deviation_q_mvar]) / grid.net.base_mva
        binding, text = self._limits.explain(it, outcome, factor)
        attempts, history = report.progress(dispatch.problem, outcome.runs)
        return MarketResult(
            **vars(shares),
            converged=outcome.converged,
            status=outcome.status,
            diagnosis=text,
            objective=factor * it.objective * valid,
            deviation_cost=float((self._users.weight * deviation**2)[:, : self._users.contracts].sum()) / 2 * valid,
            unserved_load_mw=report.unserved_load_mw(network),
            iterations=int(attempts.iterations.sum()),
            infeasibility_pu=float(np.abs(outcome.least.relief).max()) if outcome.least else it.infeasibility(),
            bus=found.bus,
            gen=found.gen,
            branch=found.branch,
            binding=binding,
            attempt=attempts,
            history=history,
            network=_less(report.solved_network(network, found), users) if outcome.converged else None,
            curtailed_mw=float(shares.user.curtailed_p_mw.sum()),
            curtailment_cost=float(lost.sum()),
        )

    def _breaches(self, x: Floats, loading_pct: Floats) -> list[str]:
        """Notes on the branch limits that were lifted and are broken."""
        (angles, branches), angle = angle_limits(self._case), x[self._dispatch.network.angle]
        start, end = self._case.grid.ends[branches].T
        beyond = np.maximum(angle[start] - angle[end] - angles.upper, angles.lower - angle[start] + angle[end])
        broken = {
            "rating": np.flatnonzero(loading_pct > 100 + 1e-4) + 1,
            "angle limit": np.sort(angles.element[beyond > 1e-6]),
        }
        return [
            Note(
                "limit_not_held", f"branch_limits is off, and {len(rows)} branch(es) exceed their {limit}: {some(rows)}"
            )
            for limit, rows in broken.items()
            if len(rows)
        ]

    def _split(self, x: Floats, notes: list[str]) -> Complexes:
        """The parts of the optimum's outputs and weighted totals that have the least sum of squares."""
        problem, users = self._dispatch, self._users
        parts, user, unit = x[problem.part], users.pair_user[problem.shared], users.pair_unit[problem.shared]
        for part, floor, weight in zip(parts, problem.floor, users.weight, strict=True):
            least = least_squares_split(user, unit, part[problem.shared], floor, weight > 0)
            if least is None:
                text = "several splits among the users cost the same, and the rule that chooses among them failed"
                notes.append(Note("split_not_unique", text))
            else:
                part[problem.shared] = least
        return parts[0] + 1j * parts[1]


def _less(net: Network, users: Users) -> Network:
    """The network without the load that was curtailed."""
    if not users.curtailed.any():
        return net
    cut = np.zeros(len(net.bus), np.complex128)
    cut[users.grid.bus_row] = users.curtailed.sum(axis=0) * net.base_mva
    bus = net.bus
    return net.replace(bus=bus.replace(load_p_mw=bus.load_p_mw - cut.real, load_q_mvar=bus.load_q_mvar - cut.imag))
