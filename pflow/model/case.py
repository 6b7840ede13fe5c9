"""A network prepared once as equations, and the cases that changes make of it on the same ordering."""

import copy
from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, Self, TypeVar

import numpy as np

from .. import options
from ..errors import InputError
from ..kernels.admittance import TwoPorts, Ybus, assemble
from ..kernels.equations import CONSTANT_POWER
from ..kernels.graph import Forest, adjacency, search
from ..kernels.reactive import Limits, own_limits
from ..network.bus_groups import BusGroups
from ..network.model import Network
from ..network.tables import ISOLATED, PQ, PV, REFERENCE
from ..network.topology import Topology
from ..notes import Note
from ..table import Bools, Complexes, Floats, Ints, some, sum_by
from .change import NO_ROWS, CaseInputs, Change, NewValues
from .grid import Grid
from .set_points import set_points
from .totals import BusTotals, as_complex

T = TypeVar("T")
_NONE = np.empty(0)
_NO_LIMITS = own_limits(NO_ROWS, _NONE, _NONE, _NONE)


class Case:
    """The equations of a network on a grid. A case never changes: every edit returns another that shares the rest.

    `inputs`, `topology`, `totals` and `scheduled_q` go by the network's rows and in its units. All other arrays go by
    the grid's nodes or branches, per unit. Nodes that are not `live` keep their voltage.
    """

    def __init__(self, grid: Grid, q_limits: bool = False, slack_q_limits: bool = False) -> None:
        self.grid, self.q_limits = grid, options.flag("q_limits", q_limits)
        self.slack_q_limits = options.flag("slack_q_limits", slack_q_limits)
        if slack_q_limits and not q_limits:
            raise InputError("slack_q_limits extends the reactive limits to the reference bus, so it needs q_limits")
        self.inputs, self.topology = CaseInputs.of(grid.net, grid.totals), grid.topology
        self.changes: tuple[Change, ...] = ()  # that made this case of its grid's network
        self.wider: Case | None = None  # a case that has all of this one's branches, at the same shifts
        self.prepared: dict[Callable[[Case], Any], Any] = {}  # the values of `per_case` functions
        self.dependent_growth = CONSTANT_POWER  # what `loaded` adds to `dependent` for a change of 1
        gen = grid.net.gen
        # Every unit's given Mvar. It counts only on a PQ bus, where limits hold it inside its range.
        self.scheduled_q = gen.q_mvar
        if q_limits:
            self.scheduled_q = np.minimum(np.maximum(gen.q_mvar, gen.q_min_mvar), gen.q_max_mvar)
        self._find_live()
        self._gather()
        self._assemble()
        self._schedule()

    @classmethod
    def of(cls, net: Network, q_limits: bool = False, slack_q_limits: bool = False) -> Self:
        """The case of a network as it is stored, on a grid of its own."""
        return cls(Grid(net), q_limits, slack_q_limits)

    def changed(self, change: Change) -> Self:
        """The case after a change, and after the links that it robs of an end have stopped.

        Make changes first: `loaded` and `replace` alter the equations alone, and a change would undo them.
        """
        case = self._after(change)
        if len(self.grid.net.converter) and (len(change.removed) or case.live is not self.live):
            while stop := case._stop_of_links():
                case = case._after(stop)
        return case

    def island_alone(self, island: int) -> Self:
        """The case in which only one island is live. Its links to the others go on running."""
        return self._after(Change(bus_type=NewValues(np.flatnonzero(self.topology.island != island), ISOLATED)))

    def _stop_of_links(self) -> Change | None:
        ends = self.grid.link_ends
        items = self.grid.items.of_rows("converter", ends.converter)
        removed = np.isin(items, self.inputs.removed)
        stopping = ends.stopping(removed | ~self.topology.energised[ends.bus])
        units = ends.gen[stopping & (ends.gen >= 0)]
        stop = Change(removed=items[stopping & ~removed], stopped=units[self.inputs.gen_in_service[units]])
        return stop if len(stop.removed) or len(stop.stopped) else None

    def _after(self, change: Change) -> Self:
        """Only the parts that the change touches are derived again."""
        grid, before, case = self.grid, self.inputs, copy.copy(self)
        case.inputs = after = before.changed(change, grid.items if len(change.removed) else None)
        case.changes = (*self.changes, change)
        switches = len(change.opened) or len(change.closed)
        reconnects = self._reconnects(change)
        moves = after.tap is not before.tap or after.shift_deg is not before.shift_deg
        assembles = switches or reconnects or moves or after.totals.shunt is not before.totals.shunt
        if assembles:
            case._forget("forest", "group_leader")
            case.prepared = {}
            case.wider = None if len(change.closed) or moves else self.wider or self
        if reconnects:
            case._forget("topology", "free", "references")
            case._require_on_grid()
            case._find_live()
        elif switches:
            case._forget("topology")
            case.closed, case.is_whole = self.closed & after.branch_in_service[grid.branch_row], False
        if after.totals is not before.totals:
            case._gather()
        if reconnects or moves or len(change.closed):
            case._assemble()
        elif assembles:
            case.two_ports, case.ybus = case.matrices(self.two_ports.y * case.closed[:, None])
        if reconnects or after.totals is not before.totals or after.p_mw is not before.p_mw:
            case._schedule()
        return case

    def replace(self, **equations: Any) -> Self:
        """The case with another `injection`, `limits`, `dependent` or `dependent_growth`. It shares `prepared`."""
        case = copy.copy(self)
        vars(case).update(equations, free=self.free, references=self.references)
        return case

    def growing(self, growth: Complexes) -> Self:
        """The case whose current and admittance loads grow like this, in `loaded` and on curves."""
        if not len(growth):
            return self
        dependent = self.dependent if len(self.dependent) else np.zeros_like(growth)
        return self.replace(dependent=dependent, dependent_growth=growth)

    def loaded(self, direction: Complexes, change: float) -> Self:
        """The case with change·direction added to its injections."""
        if not change:
            return self
        limits, dependent = self.limits_after(direction, change), self.dependent_after(change)
        return self.replace(injection=self.injection + change * direction, limits=limits, dependent=dependent)

    def limits_after(self, direction: Complexes, change: float) -> Limits:
        """The limits on net injection move with the reactive load of their bus."""
        limits, moved = self.limits, change * direction.imag[self.limits.bus]
        return Limits(limits.bus, limits.q_min + moved, limits.q_max + moved, *limits[3:])

    def dependent_after(self, change: float) -> Complexes:
        """The loads that depend on the voltage, after a change of the load factor."""
        return self.dependent + change * self.dependent_growth if len(self.dependent_growth) else self.dependent

    def limits_at(self, buses: Bools) -> Limits:
        """The reactive limits of some buses only."""
        kept = buses[self.limits.bus]
        return Limits(*(column[kept] for column in self.limits))

    def matrices(self, y: Complexes, shunt: Complexes | None = None) -> tuple[TwoPorts, Ybus]:
        """Branches and Ybus on the grid's pattern, with other admittances."""
        grid, layout = self.grid, self.grid.ybus_layout
        two_ports = TwoPorts(grid.ends, y, grid.entry)
        ybus = Ybus(layout.start, layout.column, np.empty(len(layout.column), np.complex128), layout.slot)
        assemble(ybus, two_ports, self.shunt if shunt is None else shunt)
        return two_ports, ybus

    def bus_total(self, values: Floats) -> Floats:
        """The sum over each node's running units of a generator column in MW or Mvar, per unit."""
        return sum_by(self.gen_bus, values[self.gen_row], self.grid.size) / self.grid.net.base_mva

    def reactive_range(self) -> tuple[Floats, Floats]:
        """The least and the largest output of each node's units. One that is merged in from a PQ bus keeps its own."""
        q_min, q_max = self.grid.net.gen.q_min_mvar, self.grid.net.gen.q_max_mvar
        if self.grid.merging:
            given = self.topology.bus_type[self.topology.gen_bus] == PQ
            q_min, q_max = np.where(given, self.scheduled_q, q_min), np.where(given, self.scheduled_q, q_max)
        return self.bus_total(q_min), self.bus_total(q_max)

    @property
    def notes(self) -> list[str]:
        """What the network's reader noted, and what was repaired here."""
        net, topology = self.grid.net, self.topology
        notes = [*net.notes, *topology.notes]
        if len(self._overruled):
            place = "one bus, or on buses with no impedance between them," if topology.groups else "one bus"
            buses = some(np.unique(net.gen.bus[self._overruled]))
            text = f"units on {place} disagree on its voltage, so the last row's set point is used: buses {buses}"
            notes.append(Note("set_points_disagree", text))
        return notes

    @property
    def held_to_range(self) -> list[str]:
        """Notes on the scheduled Mvar that reactive limits have cut back."""
        if not self.q_limits:
            return []
        topology = self.topology
        moved = (self.scheduled_q != self.grid.net.gen.q_mvar) & topology.running
        counts = {
            "unit(s) on PQ buses were": np.count_nonzero(topology.bus_type[topology.gen_bus[moved]] == PQ),
            "bus(es) have static generators that were": np.count_nonzero(self.inputs.totals.held_back),
        }
        ending = "scheduled outside their reactive range, and are held to it"
        return [Note("held_to_range", f"{count} {what} {ending}") for what, count in counts.items() if count]

    @cached_property
    def topology(self) -> Topology:
        """Islands and bus types by the network's rows."""
        inputs = self.inputs
        return self.grid.topology.switched(inputs.bus_type, inputs.branch_in_service, inputs.gen_in_service)

    @cached_property
    def free(self) -> Floats:
        """The `System.free` of the buses' own types."""
        free = np.empty((len(self.live), 2))
        free[:, 0], free[:, 1] = self.live & (self.bus_type != REFERENCE), self.live & (self.bus_type == PQ)
        return free

    @cached_property
    def references(self) -> Ints:
        """The reference buses."""
        return (self.bus_type == REFERENCE).nonzero()[0]

    @property
    def closed_zero_impedance(self) -> Ints:
        """The closed branches that have a stand-in reactance."""
        return self.grid.zero_impedance[self.closed[self.grid.zero_impedance]]

    @property
    def as_if_closed(self) -> TwoPorts:
        """The grid's branches, of which the open ones too have their admittances."""
        return (
            self.two_ports if self.is_whole else self.two_ports._replace(y=self.grid.admittances(self.tap, self.shift))
        )

    @cached_property
    def group_leader(self) -> Ints:
        """For each bus, one of the buses that those branches join it to; the same for them all."""
        if not len(self.grid.zero_impedance):
            return np.arange(self.grid.size)
        ends = self.grid.ends[self.closed_zero_impedance]
        return BusGroups(ends, np.ones(len(ends), np.complex128), np.zeros(self.grid.size)).leader

    @cached_property
    def forest(self) -> Forest:
        """A spanning forest of the closed branches, rooted at references. `via` counts the grid's branches."""
        if self.is_whole:
            return search(self.grid.graph, self.references)
        edges = np.flatnonzero(self.closed)
        forest = search(adjacency(self.grid.size, self.grid.ends[edges]), self.references)
        return forest._replace(via=np.append(edges, -1)[forest.via])

    def _forget(self, *names: str) -> None:
        for name in names:
            vars(self).pop(name, None)

    def _reconnects(self, change: Change) -> bool:
        """Whether a change can alter islands, bus types or set points."""
        grid = self.grid
        if grid.merging:
            touched = np.concatenate([change.opened, change.closed, change.tap.rows, change.shift_deg.rows])
            if len(gone := np.intersect1d(touched, grid.merging.inside)):
                raise ValueError(f"branch {gone[0] + 1} lies inside a merged node, so this grid cannot change it")
        rows = change.closed, change.stopped, change.started, change.vm_set_pu.rows
        if any(map(len, (*rows, change.bus_type.rows, change.va_deg.rows))):
            return True
        parts_group = len(grid.zero_impedance) and np.isin(grid.branch_index[change.opened], grid.zero_impedance).any()
        return bool(len(change.opened) and (parts_group or not change.keeps_islands))

    def _require_on_grid(self) -> None:
        grid, topology = self.grid, self.topology
        topology.require_solvable()
        missing = topology.in_service & topology.energised[topology.ends[:, 0]] & (grid.branch_index < 0)
        if grid.merging:
            missing[grid.merging.inside] = False
        if missing.any():
            raise ValueError(f"branch {np.argmax(missing) + 1} is not on this grid, which needs it as `closable`")
        if (missing := topology.energised & (grid.bus_index < 0)).any():
            raise ValueError(f"bus {grid.net.bus.id[np.argmax(missing)]} is not on this grid, and cannot be energised")
        if grid.merging and (topology.bus_type > topology.bus_type[grid.merging.leader])[topology.energised].any():
            raise ValueError("a bus that is merged into another's node cannot take over its voltage control")

    def _find_live(self) -> None:
        """What is live, and what each bus holds."""
        grid, topology, rows = self.grid, self.topology, self.grid.bus_row
        self.live, self.bus_type = topology.energised[rows], topology.bus_type[rows]
        self.island, self.islands = topology.island[rows], topology.islands
        self.angle = self.inputs.va_deg[rows] * (np.pi / 180)  # read at the reference buses
        self.closed = topology.in_service.take(grid.branch_row)
        self.is_whole = topology is grid.widest  # every node is live, and every branch closed
        if not self.is_whole:
            self.closed &= self.live[grid.ends[:, 0]]
        self.gen_row = topology.running.nonzero()[0]  # the running units, and then their nodes
        self.gen_bus = grid.bus_index[topology.gen_bus[self.gen_row]]
        vm_pu, self.vm_wanted, self.remote_units, self._overruled = set_points(topology, self.inputs.vm_set_pu)
        self.vm_set = vm_pu[rows]

    def _gather(self) -> None:
        """`load` is all of it at 1 pu, and `demand` that less the fixed injections: what units and branches supply."""
        grid = self.grid
        self.totals: BusTotals = self.inputs.totals.limited() if self.q_limits else self.inputs.totals
        totals = grid.merging.totals(self.totals) if grid.merging else self.totals
        self.load, self.dependent = grid.per_unit(totals.load), grid.per_unit(totals.dependent)
        self.demand, self.shunt = self.load - grid.per_unit(totals.fixed), grid.per_unit(totals.shunt)

    def _assemble(self) -> None:
        """The admittances. An open branch keeps its place in the pattern, with zeros."""
        self.tap, self.shift = self.grid.settings(self.inputs.tap, self.inputs.shift_deg)
        y = self.grid.admittances(self.tap, self.shift)
        if not self.is_whole:
            y[~self.closed] = 0.0
        self.two_ports, self.ybus = self.matrices(y)

    def _schedule(self) -> None:
        """The given injections, and the limits of the buses that may switch."""
        self.injection = as_complex(self.bus_total(self.inputs.p_mw), self.bus_total(self.scheduled_q)) - self.demand
        self.limits = _NO_LIMITS
        if self.q_limits:
            self._refuse_reversed_limits()
            buses = np.flatnonzero((self.bus_type == PV) | (self.slack_q_limits & (self.bus_type == REFERENCE)))
            q_min, q_max = ((q - self.demand.imag)[buses] for q in self.reactive_range())
            self.limits = own_limits(buses, q_min, q_max, self.vm_set[buses])

    def _refuse_reversed_limits(self) -> None:
        net, gen = self.grid.net, self.grid.net.gen
        if len(rows := self.gen_row[(gen.q_min_mvar > gen.q_max_mvar)[self.gen_row]]):
            row = rows[0]
            raise InputError(
                f"{net.name}: gen row {row + 1} at bus {gen.bus[row]} has q_min_mvar {gen.q_min_mvar[row]:g} "
                f"above q_max_mvar {gen.q_max_mvar[row]:g}, so reactive limits cannot be held"
            )


def per_case(build: Callable[[Case], T]) -> Callable[[Case], T]:
    """Keep a function's value with its case. Cases that differ only in their injections share it."""

    @wraps(build)
    def kept(case: Case) -> T:
        if kept not in case.prepared:
            case.prepared[kept] = build(case)
        return case.prepared[kept]

    return kept
