"""The `ContingencyScreen` study."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .. import options
from ..errors import InputError
from ..kernels.simd import LANES
from ..model.controls.choice import Kinds
from ..network.model import Network
from ..network.remedy import Remedy
from ..network.topology import Topology
from ..notes import Note
from ..powerflow import status
from ..powerflow.result import PowerFlowResult
from ..runs.inputs import Inputs
from ..runs.runner import Progress, Run, Runner
from ..runs.threads import in_threads
from ..screening import report
from ..screening.choosing import LISTS, outage_list
from ..screening.conditions import Conditions
from ..screening.contingencies import BLACKOUT, REFUSED, Contingencies, Rules, Screening
from ..screening.outages import OutageList
from ..screening.remedies import Remedies
from ..screening.replay import Replay
from ..screening.result import OutageResults, ScreenResult, UnsolvedOutages, WeakBuses
from ..screening.sequences import Pairs, Sequences, screening_of, sequences
from ..screening.tables import ScreenTables
from ..table import Chunk
from .watched import monitored

# A chunk lasts a few hundredths of a second, so that threads end together and an interrupt is seen at once.
_CHUNK_BUSES, _LEAST_CHUNK, _MOST_CHUNK = 3_000_000, 4 * LANES, 64 * LANES
_BUSES_ALONE = 100_000  # outages times buses: about five milliseconds
# For a folder's fingerprint: subsystems act only through the outages and the watched elements that they choose.
READ_ALREADY = {"subsystems": None}
_NONE_EXPLAINED = UnsolvedOutages.empty(), WeakBuses.empty(), ()


class ContingencyScreen:
    """A full AC power flow for each outage in turn.

    Args:
        outages: "branches", "gens", "loads", "shunts" or "buses", for each one in service; "equipment", for each line,
            whole transformer, unit, shunt and HVDC pole; the path of a file (.con, .aux, .pwf, CSV, Excel or a MATPOWER
            change table); or a list of branch rows, tuples of them, identifiers of equipment, and `Outage` objects.
        subsystems: Those that .con and .mon files name: the path of a .sub file, or named `Subsystem` objects.
        keep_going: List a case of such a file that cannot be run whole as "refused", instead of raising an error.
        pairs: Screen every two of those outages together instead.
        second_outages: Screen each of these after each of those instead, once the controls have settled (N-1-1).
        remedies: `Remedy` objects, or a file whose cases are the remedies of the outages of their names.
        pickup: Who makes up lost generation and load: the "slack", or all units by "participation". With
            "governor" they share the change in losses too, and with "area_governor" only those in the outage's areas.
        monitor: What is watched, instead of everything: `Subsystem`, `Watch` and `Interface` objects, or .mon files.
        monitor_branches, monitor_buses: List only the violations of these, by row and by number, and of `monitor`.
        start: Where the base case starts, as in `PowerFlow`. Outages start from the base solution.
        tol: The largest P or Q mismatch of a solution, per unit.
        q_limits: Hold reactive limits in the base case and in every outage.
        controls: The grid's own controls, as in `PowerFlow`. Every outage starts from the base case's solved settings.
        outage_controls: Those that act after an outage; by default the same.
        full_ladder: Give an outage that stays unsolved every fallback of `PowerFlow` too.
        rating: The rating set: "A", "B" or "C".
        current_ratings: Check the branches that are `rated_by_current` by their current instead of their MVA.
        vm_min_pu, vm_max_pu: A voltage band to check instead of each bus's own.
        outage_rating: The rating set after an outage; by default the same.
        outage_duration_s: After an outage, hold a branch that has temporary limits to the one that lasts this long.
        outage_vm_min_pu, outage_vm_max_pu: The band after an outage, or "emergency" for each bus's emergency limit.
        vm_drop_pu, vm_rise_pu: The most that an outage may move the voltage of a watched bus.
        explain_unsolved: For up to this many unsolved outages, find the largest load factor that solves, the MW to
            shed, and the buses where the voltage gives way.
        loading_threshold_pct, vm_threshold_pu, q_threshold_mvar: A violation of the base case is listed again only
            under outages that worsen it by more than this.
        slack_limits: Hold the base case's slack units to their active range too. One that takes over always is.
        lost_load_threshold_mw: List an outage that loses more load than this as a violation.
        details: Outages, by name or by their one branch's row, for which the result keeps a whole power flow.
        threads: By default all cores. Results do not depend on it.
        client: A Dask client, whose workers then do the work.
        out: A folder that gets each chunk as it finishes, and then the result. `load_result` opens it.
        resume, overwrite: Finish what that folder lacks, or replace what it holds.
    """

    def __init__(
        self,
        net: Network,
        *,
        outages: Any = "branches",
        pairs: bool = False,
        pickup: str = "slack",
        monitor_branches: Iterable[int] | None = None,
        monitor_buses: Iterable[int] | None = None,
        start: str | PowerFlowResult = "case",
        tol: float = 1e-8,
        q_limits: bool = False,
        full_ladder: bool = False,
        rating: str = "A",
        vm_min_pu: float | None = None,
        vm_max_pu: float | None = None,
        loading_threshold_pct: float = 1.0,
        vm_threshold_pu: float = 0.005,
        q_threshold_mvar: float = 5.0,
        details: Iterable[int | str] = (),
        threads: int | None = None,
        client: Any = None,
        out: str | os.PathLike[str] | None = None,
        resume: bool = False,
        overwrite: bool = False,
        slack_limits: bool = False,
        lost_load_threshold_mw: float | None = None,
        controls: Kinds = "none",
        outage_controls: Kinds | None = None,
        current_ratings: bool = False,
        subsystems: Any = None,
        keep_going: bool = False,
        monitor: Any = None,
        outage_rating: str | None = None,
        outage_duration_s: float | None = None,
        outage_vm_min_pu: float | str | None = None,
        outage_vm_max_pu: float | str | None = None,
        vm_drop_pu: float | None = None,
        vm_rise_pu: float | None = None,
        explain_unsolved: int = 0,
        second_outages: Any = None,
        remedies: Any = None,
    ) -> None:
        self._runner = Runner(threads, client, out, resume, overwrite)
        rules = Rules.of(locals())
        conditions = Conditions.of(locals(), *monitored(net, monitor, subsystems, keep_going))
        self._most_explained = options.count("explain_unsolved", explain_unsolved, least=0)
        flow = conditions.flow()
        listed = requested(flow.case.topology, outages, pairs, subsystems, keep_going, takes_actions=True)
        self._listed = Contingencies(conditions, listed, rules, flow)
        self._sequences: Pairs | None = None
        self._remedies, every = None, self._listed.outages
        lists = conditions.content | {"outages": every.content, "outage_controls": rules.outage_controls} | READ_ALREADY
        if second_outages is not None:
            if conditions.criteria.interfaces.is_flowgate.any():
                raise InputError("a flowgate holds under its one outage, so it cannot go with second_outages")
            second = requested(flow.case.topology, second_outages, False, subsystems, keep_going, True)
            self._sequences, lists["second_outages"] = sequences(every, second), second.content
            every = self._sequences.outages
        if remedies is not None:
            self._remedies = _remedies(flow.case.topology, every, remedies, subsystems)
            lists["remedies"] = self._remedies.content
        self._details, self._count = _places(every, details), every.size
        self._inputs = Inputs.of(ContingencyScreen, locals(), details=self._details, **lists)

    def solve(self, progress: Progress | None = None) -> ScreenResult:
        """Solve the base case and every outage. `progress(done, total)` is called now and then, in this thread."""
        with self._runner.running(ScreenResult, self._inputs, self._count, progress) as run:
            return self._solve(run)

    def _solve(self, run: Run) -> ScreenResult:
        listed, chunks = self._listed, list[Chunk]()
        screening = screening_of(listed, self._sequences, by_element=True)
        size = listed.splits.grid.size
        most = min(max(_CHUNK_BUSES // size, 4 * _LEAST_CHUNK), _MOST_CHUNK)
        if isinstance(screening, Sequences):
            plan = screening.plan()
        else:
            plan = self._runner.split(screening.hardest_first(), most, _LEAST_CHUNK, _BUSES_ALONE // size)
        run.each(screening, plan, chunks.append, needs="extreme")

        tables = ScreenTables(screening, chunks)
        outage, action = tables.outage, tables.action
        base, details = screening.base.result, {}
        for key, k in self._details.items():
            if base.converged and outage.status[k] not in (BLACKOUT, REFUSED):
                # The fallbacks would go on from a suspect root to another one.
                is_suspect = outage.status[k] == status.SUSPECT_ROOT
                method = outage.method[k] if is_suspect else "auto"
                details[key] = screening.power_flow(k, method, action if outage.converged[k] else None)
        notes = base.notes + report.limits_note(base, listed.flow.case.q_limits) + screening.listed.outages.notes
        notes += run.notes
        if base.converged and not screening.has_factors:
            notes += (Note("no_vector_path", "the base Jacobian needs a pivoting LU, so Newton solved every outage"),)
        unsolved, weak_bus, more = self._explained(screening, outage)
        remedied: dict[str, Any] = {}
        if self._remedies:
            after = self._remedies.tables(screening, outage, tables.violation, action, self._runner.threads)
            remedied, more = (
                dict(zip(("remedy", "remedy_violation"), after, strict=True)),
                more + self._remedies.changes.notes,
            )
        notes = tuple(dict.fromkeys(notes + more))  # the readers of a .con and a .mon both tell of their subsystems
        verdict = base.converged, base.status, base.diagnosis
        return run.finish(
            ScreenResult(
                *(*verdict, outage, tables.violation, base, details, notes),
                *(action, tables.element, unsolved, weak_bus),
                **remedied | self._inputs.record(),
                _replay=Replay(listed.conditions, listed.outages, listed.rules, self._sequences),
            )
        )

    def _explained(
        self, screening: Screening, outage: OutageResults
    ) -> tuple[UnsolvedOutages, WeakBuses, tuple[str, ...]]:
        """The tables of the first outages that have no normal solution, and a note if there are more."""
        if not self._most_explained or screening.base.result.status != status.SOLVED:
            return _NONE_EXPLAINED
        places = np.flatnonzero(~np.isin(outage.status, (status.SOLVED, BLACKOUT, REFUSED)))
        if not len(places):
            return _NONE_EXPLAINED
        from ..screening.unsolved import tables

        chosen = np.sort(places[np.argsort(outage.rank[places])][: self._most_explained])
        found = list(in_threads(screening.explanation, chosen.tolist(), min(self._runner.threads, len(chosen))))
        text = f"{len(chosen)} of {len(places)} unsolved or suspect outages are explained; raise explain_unsolved"
        notes = (Note("unexplained", text),) * (len(chosen) < len(places))
        return *tables(screening.base.case, chosen, outage.name[chosen], found), notes


def requested(
    topology: Topology,
    outages: Any,
    pairs: bool,
    subsystems: Any = None,
    keep_going: bool = False,
    takes_actions: bool = False,
) -> OutageList:
    """The list that a study's `outages`, `pairs`, `subsystems` and `keep_going` ask for."""
    notes: tuple[str, ...] = ()
    keep_going = options.flag("keep_going", keep_going)
    if isinstance(outages, os.PathLike) or (isinstance(outages, str) and outages not in LISTS):
        from ..io.files import locate
        from ..io.outage_files import read_outages

        name = os.fspath(outages)
        if not os.path.isfile(name) and not name.startswith("contab_"):
            raise InputError(f"outages: {name} is no file, and none of {', '.join(LISTS)}")
        path = Path(name) if os.path.isfile(name) else locate(name)
        outages, notes = read_outages(path, topology.net, subsystems, keep_going, takes_actions)
    listed = outage_list(topology, outages, takes_actions)
    listed = listed._replace(notes=notes + listed.notes)
    return listed.pairs() if options.flag("pairs", pairs) else listed


def _remedies(topology: Topology, outages: OutageList, given: Any, subsystems: Any) -> Remedies:
    if isinstance(given, str | os.PathLike):
        from ..io.outage_files import read_outages

        if not os.path.isfile(given):
            raise InputError(f"remedies: {os.fspath(given)} is no file")
        given = [Remedy(case, after=case.name) for case in read_outages(Path(given), topology.net, subsystems)[0]]
    return Remedies(topology, outages, given)


def _places(outages: OutageList, details: Any) -> dict[int | str, int]:
    keys = [details] if isinstance(details, str) or not np.iterable(details) else details
    found = [(outages.named("details", key)[0], key) for key in keys]
    return {str(key) if isinstance(key, str) else int(key): int(place) for place, key in found}
