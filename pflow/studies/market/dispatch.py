"""The `MarketDispatch` study."""

import os
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from ... import options
from ...errors import InputError
from ...interior_point.diagnosis import SolveOutcome
from ...interior_point.iterate import Iterate
from ...interior_point.settings import SolverSettings
from ...interior_point.solver import CONVERGED, ITERATION_LIMIT
from ...io.study_file import StudyFile
from ...model.case import Case
from ...model.grid import Grid
from ...model.monitor import Monitor
from ...network.loads import whole_load
from ...network.model import Network
from ...opf import report
from ...opf.layout import Controls, Items, Layout
from ...table import Complexes, Floats, some
from .attempts import Dispatch, follow_up, run
from .complete import Complete
from .contract import Contract
from .market_file import read_options
from .result import MarketResult
from .shares import FixedCost, Shares
from .simplified import OBJECTIVES, Simplified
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
        tol, max_iterations: As in `OptimalPowerFlow`.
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
    ) -> None:
        complete = options.choice("model", model, ("simplified", "complete")) == "complete"
        objective = options.choice("objective", objective, OBJECTIVES)
        loss_weight = options.positive("loss_weight", loss_weight)
        branch_limits, self._limited = options.flag("branch_limits", branch_limits), max_iterations is not None
        most = (
            SolverSettings.max_iterations if max_iterations is None else options.count("max_iterations", max_iterations)
        )
        self._settings = SolverSettings(tol=options.positive("tol", tol), max_iterations=most)

        self._grid = grid = Grid(net)
        self._users = users = Users(grid, contracts, pool, pool_gens)
        self._shares = Shares(users, fixed_cost, fixed_cost_rule, generator_share)
        if complete and len(self._shares.floating_buses):
            raise InputError(
                f"the complete model needs a regular Y, but the island of bus {some(self._shares.floating_buses)} has "
                "no path to ground: no charging and no shunt. Use the simplified model"
            )
        self._bounds = Monitor(Case(grid), rating, vm_min_pu, vm_max_pu)
        kind = Complete if complete else Simplified
        self._kind = partial(kind, users=users, objective=objective, loss_weight=loss_weight)
        self._problem = self._pose(branch_limits)
        self._simplified = self._problem.inner if isinstance(self._problem, Complete) else self._problem
        self._iterate = Iterate(self._problem)
        self._limits = report.Limits(self._simplified.model)
        unused = [] if branch_limits else self._bounds.notes
        notes = [note for note in self._simplified.layout.notes if note not in unused]
        for option in Controls._fields:  # only an optimal power flow has them
            notes = [note.removesuffix(f": {option} is off") for note in notes]
        self._notes = [*grid.notes, *notes]
        if objective == "deviation" and not users.weight[0].all():
            self._notes.append("nothing prices the output of the pool or of an unweighted contract: other optima exist")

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
        it, problem, settings = self._iterate, self._problem, self._settings
        first = run(it, problem.start(), settings)
        if first.status in CONVERGED or (first.status == ITERATION_LIMIT and self._limited):
            return self._result(SolveOutcome(first, [first]))
        lifted = self._simplified.lifted and np.isfinite(self._bounds.rating_mva).any()
        return self._result(follow_up(it, problem, first, settings, partial(self._pose, True) if lifted else None))

    def _pose(self, branch_limits: bool) -> Dispatch:
        return self._kind(Layout(self._grid, self._bounds, Controls()), branch_limits=branch_limits)

    def _result(self, outcome: SolveOutcome) -> MarketResult:
        it, grid, model, notes = self._iterate, self._grid, self._simplified.model, list(self._notes)
        layout, factor, valid = model.layout, model.objective.factor, 1.0 if outcome.converged else np.nan
        with np.errstate(all="ignore"):  # a failed run may have left anything in the iterate
            x = it.point.x * valid
            if isinstance(self._problem, Complete):
                self._problem.settle(x)
            prices = self._problem.prices(it.point.lam) * (-valid * factor / it.scale)
            found = report.solution(model, self._bounds.rating_mva, x, prices)
            if self._simplified.lifted:
                notes += self._breaches(self._simplified.lifted, x, found.branch.loading_pct)
            parts = self._split(x, notes) if outcome.converged else x[self._simplified.part[0]] * (1 + 1j)
            v = x[layout.vm] * np.exp(1j * x[layout.angle])
            shares = self._shares.result(v, parts, found.bus.price_p[grid.bus_row], notes)
        deviation = np.array([shares.user.deviation_p_mw, shares.user.deviation_q_mvar]) / grid.net.base_mva
        binding, text = self._limits.explain(it, outcome, factor)
        attempts, history = report.progress(model, outcome.runs)
        return MarketResult(
            **vars(shares),
            converged=outcome.converged,
            status=outcome.status,
            diagnosis=text,
            objective=factor * it.objective * valid,
            deviation_cost=float((self._users.weight * deviation**2)[:, : self._users.contracts].sum()) / 2 * valid,
            unserved_load_mw=float(whole_load(grid.net).real[~grid.topology.energised].sum()),
            iterations=int(attempts.iterations.sum()),
            infeasibility_pu=float(np.abs(outcome.least.relief).max()) if outcome.least else it.infeasibility(),
            bus=found.bus,
            gen=found.gen,
            branch=found.branch,
            binding=binding,
            attempt=attempts,
            history=history,
            network=report.solved_network(model, found) if outcome.converged else None,
        )

    def _breaches(self, angles: Items, x: Floats, loading_pct: Floats) -> list[str]:
        """Notes on the branch limits that were lifted and are broken."""
        grid, angle = self._grid, x[self._simplified.layout.angle]
        start, end = grid.two_ports.ends[grid.branch_index[angles.element - 1]].T
        beyond = np.maximum(angle[start] - angle[end] - angles.upper, angles.lower - angle[start] + angle[end])
        broken = {"rating": np.flatnonzero(loading_pct > 100 + 1e-4) + 1, "angle limit": angles.element[beyond > 1e-6]}
        return [
            f"branch_limits is off, and {len(rows)} branch(es) exceed their {limit}: {some(np.sort(rows))}"
            for limit, rows in broken.items()
            if len(rows)
        ]

    def _split(self, x: Floats, notes: list[str]) -> Complexes:
        """The parts of the optimum's outputs and weighted totals that have the least sum of squares."""
        problem, users = self._simplified, self._users
        parts, user, unit = x[problem.part], users.pair_user[problem.shared], users.pair_unit[problem.shared]
        for part, floor, weight in zip(parts, problem.floor, users.weight, strict=True):
            least = least_squares_split(user, unit, part[problem.shared], floor, weight > 0)
            if least is None:
                notes.append("the tie-break failed, so the split is one of several that cost the same")
            else:
                part[problem.shared] = least
        return parts[0] + 1j * parts[1]
