"""The `SecureOptimalPowerFlow` study."""

import os
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import options
from ...interior_point.solver import CONVERGED
from ...model.grid import require_network, topology_of
from ...network.model import Network
from ...notes import Note
from ...opf.dispatch import for_dispatch
from ...opf.report import unserved_load_mw
from ...runs.inputs import Inputs
from ...runs.runner import Progress, Runner
from ...screening.result import ScreenResult
from ..screen import ContingencyScreen, requested
from . import report
from .base_case import BaseCase, Optimum
from .master import softest
from .passes import Passes
from .points import Points
from .result import (
    BindingPairs,
    OutageMoves,
    Redispatch,
    RemainingViolations,
    SecuredOutages,
    SecureOptimalPowerFlowResult,
    SecureRounds,
)
from .search import Search
from .states import OutageState, states_at
from .system import SecureSystem
from .terms import Terms


class SecureOptimalPowerFlow:
    """The cheapest AC dispatch that survives a list of outages. It finds a local optimum.

    The limits of the base case are hard. Those after an outage may be broken at a price, so an answer exists whenever
    the plain optimal power flow has one.

    Args:
        outages, subsystems, keep_going: As in `ContingencyScreen`.
        pickup: Who makes up lost power and changed losses: "governor", "area_governor" or "slack", as in the screen.
        q_limits: After an outage, units give up their voltage at a reactive limit. Otherwise they hold it, and the
            dispatch must keep them within their range.
        rating, vm_min_pu, vm_max_pu: The rating set, and a voltage band instead of each bus's own.
        outage_rating, outage_vm_min_pu, outage_vm_max_pu: Those after an outage, as in the screen.
        current_ratings: Hold the branches that are `rated_by_current` to their current instead of their MVA.
        shunt_control: Move the shunts in the base case, as `OptimalPowerFlow` does.
        outage_shunt_control: Choose them afresh after each outage.
        ramp_mw: How far each unit's set point may be moved after an outage: a number, or one for each generator row.
        penalty: The price of each MVA beyond a limit after an outage, in $/h; or up to four pairs of a width in MVA
            and a price, of which the last goes on without end.
        rules: "screen", or "go" for those of the GO Competition's Challenge 1, which settle all the options above
            but the outages.
        time_limit_s: Stop in time to return the best dispatch by then. The first pass over the outages always ends.
        threads: By default all cores. Results do not depend on it.
        client: A Dask client, whose workers then make the passes over all outages.
        out: A folder that gets the result. `load_result` opens it.
        overwrite: Replace what that folder holds.
    """

    def __init__(
        self,
        net: Network,
        *,
        outages: Any = "branches",
        pickup: str = "governor",
        q_limits: bool = True,
        rating: str = "A",
        vm_min_pu: float | None = None,
        vm_max_pu: float | None = None,
        outage_rating: str | None = None,
        outage_vm_min_pu: float | str | None = None,
        outage_vm_max_pu: float | str | None = None,
        current_ratings: bool = False,
        shunt_control: bool = False,
        outage_shunt_control: bool = False,
        ramp_mw: ArrayLike | None = None,
        penalty: float | Sequence[tuple[float, float]] = 10_000.0,
        rules: str = "screen",
        time_limit_s: float | None = None,
        subsystems: Any = None,
        keep_going: bool = False,
        threads: int | None = None,
        client: Any = None,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
    ) -> None:
        require_network(net)
        self._runner = Runner(threads, client, out, False, overwrite)
        terms = Terms.of(locals(), SecureOptimalPowerFlow.__init__.__kwdefaults__ or {})
        self._time_limit_s = None if time_limit_s is None else options.positive("time_limit_s", time_limit_s)
        topology = topology_of(for_dispatch(net))
        listed = requested(topology, outages, False, subsystems, keep_going, takes_actions=True)
        self._base = BaseCase(SecureSystem(topology.net, listed, terms))
        self._passes = Passes(self._base.system, self._runner)
        checked = {"outages": listed.content, "subsystems": None, "ramp_mw": terms.ramp_mw, "penalty": terms.penalty}
        self._inputs = Inputs.of(SecureOptimalPowerFlow, locals(), **checked)
        self._points: Points | None = None

    def solve(self, progress: Progress | None = None) -> SecureOptimalPowerFlowResult:
        """Solve. `progress(done, total)` counts the outages of each pass. Ctrl-C returns the best point so far."""
        with self._runner.running(SecureOptimalPowerFlowResult, self._inputs, 0, progress) as run:
            self._passes.progress = progress
            return run.finish(self._solve())

    def _solve(self) -> SecureOptimalPowerFlowResult:
        base, system, began = self._base, self._base.system, time.monotonic()
        notes = [*system.notes, *base.model.notes]
        (plain, text), soft = base.optimise(notes), base.hard()
        if plain.status not in CONVERGED and system.terms.is_go:
            plain, soft = softest(base, self._passes)
        if plain.status not in CONVERGED:
            return self._failure(plain, text, notes)
        screen = None if system.terms.has_recourse else self._screen
        points = self._points = Points(base, self._passes, screen, began)
        status = Search(points, soft, began + (self._time_limit_s or np.inf)).run(plain)
        best = points.best
        if screen and not best.screen:
            notes.append(
                Note(
                    "not_screened",
                    "the last screen was interrupted, so the verdict comes from the search's own power flows",
                )
            )
        outage, violation = report.outages(system, points.first, best), report.violations(base, best)
        found = report.operating_point(base, best.optimum)
        imbalance = float(np.abs(base.value(best.optimum.x)[2]).sum()) * system.base_mva
        text = f"The base case leaves {imbalance:.4g} MVA unbalanced. " if imbalance > 0.01 else ""
        text = (text + report.diagnosis(outage, violation)).strip()
        return SecureOptimalPowerFlowResult(
            converged=True,
            status=status,
            secure=not text,
            diagnosis=text,
            objective=best.objective,
            cost=best.cost,
            penalty=best.penalty,
            security_cost=best.cost - points.first.cost,
            imbalance_mva=imbalance,
            loss_mw=float(found.branch.loss_mw.sum()),
            unserved_load_mw=unserved_load_mw(self._base.network),
            bus=found.bus,
            gen=found.gen,
            branch=found.branch,
            outage=outage,
            violation=violation,
            binding=report.binding(base, best),
            move=report.moves(system, best),
            redispatch=report.redispatch(base, points.first, found),
            history=SecureRounds.of_rows(points.history),
            network=report.network_at(base, best.optimum),
            notes=tuple(notes),
        )

    def _screen(self, optimum: Optimum) -> ScreenResult:
        """A screen of a dispatch that lists every violation."""
        system, runner = self._base.system, self._runner
        return ContingencyScreen(
            report.network_at(self._base, optimum),
            outages=system.outages,
            slack_limits=True,
            loading_threshold_pct=0.0,
            vm_threshold_pu=0.0,
            q_threshold_mvar=0.0,
            tol=max(10 * system.rules.tol, system.grid.least_tol),
            threads=runner.threads if runner.client is None else None,
            client=runner.client,
            **system.terms.of_screen,
        ).solve(self._passes.progress)

    def _failure(self, plain: Optimum, text: str, notes: list[str]) -> SecureOptimalPowerFlowResult:
        found = report.operating_point(self._base, plain, valid=False)
        values = dict.fromkeys(("objective", "cost", "penalty", "security_cost"), np.nan)
        return SecureOptimalPowerFlowResult(
            converged=False,
            status=plain.status,
            secure=False,
            diagnosis=f"The base case has no optimum even without outages. {text}",
            imbalance_mva=np.nan,
            loss_mw=np.nan,
            unserved_load_mw=unserved_load_mw(self._base.network),
            bus=found.bus,
            gen=found.gen,
            branch=found.branch,
            outage=SecuredOutages.empty(),
            violation=RemainingViolations.empty(),
            binding=BindingPairs.empty(),
            move=OutageMoves.empty(),
            redispatch=Redispatch.empty(),
            history=SecureRounds.empty(),
            network=None,
            notes=tuple(notes),
            **values,
        )


def outage_states(study: SecureOptimalPowerFlow) -> Iterator[OutageState]:
    """The state of each outage in turn, at the dispatch that a study has found."""
    assert study._points, "the study has found no dispatch"
    return states_at(study._base, study._passes.responses, study._points.best)
