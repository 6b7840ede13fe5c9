"""The present state of an environment's grid, on a simulator."""

from typing import Any, Self

import numpy as np
from grid2op.dtypes import dt_float
from grid2op.Exceptions import BackendError

from ...errors import InputError
from ...kernels import tables
from ...kernels.stepping import IN_SERVICE
from ...kernels.terminals import AMPERES, KV, P, Q, measure, schedule
from ...powerflow.result import PowerFlowResult
from ...studies.power_flow import PowerFlow
from ...studies.simulator.result import values_of
from ...studies.simulator.study import Simulator, columns_of, topology_of
from ...table import Ints
from .layout import INVALID_SET_POINT, Layout
from .wiring import Spares, Wiring

TOL_MVA = 1e-8
_LEAST_TO_SPLIT = 4  # terminals: once anything is split, every substation with so many gets a spare bus
_MOST_PREPARED = 64


class LiveGrid:
    """`set_points` has a row of MW and one of Mvar, by terminal."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.set_points, self.vm_set_pu = layout, layout.set_points.copy(), layout.vm_set_pu.copy()
        self.wiring = Wiring(np.ones(len(layout.station), np.int64), layout.on)
        self._prepared: dict[bytes, tuple[Spares, Simulator]] = {}  # which copies share, and nothing solves
        self._own: dict[bytes, tuple[Spares, Simulator]] = {}  # this state's copies of those
        self._followed: Wiring | None = None  # the wiring that the simulator has
        self._checked: Any = None  # and the topology at which that was last found whole
        self._spares, self._live = self._simulator_for(np.zeros(len(layout.station), np.int64), None)

    def copy(self) -> Self:
        """An independent state."""
        other = object.__new__(type(self))
        own = {"set_points": self.set_points.copy(), "vm_set_pu": self.vm_set_pu.copy(), "_live": self._live.copy()}
        vars(other).update(vars(self), _own={}, **own)
        return other

    def solve(self, is_dc: bool = False) -> Any:
        """What is measured at each terminal, with 0 for one that is off. Raises BackendError without a solution."""
        try:
            if self.wiring is not self._followed:
                self._follow()
            live, terminals = self._live, self._terminals
            if not schedule(terminals, self.set_points, self.vm_set_pu, columns_of(live)):
                raise BackendError(INVALID_SET_POINT)
            result = self._dc() if is_dc else live.solve(quick=True)
        except InputError as error:
            raise BackendError(str(error)) from None
        if not result.converged:
            raise BackendError(f"the power flow has no solution: {result.status}")
        if is_dc or topology_of(live) is not self._checked:
            island = (result.bus.island if is_dc else topology_of(live).island)[terminals.bus[terminals.on]]
            if not (island == island[0]).all():
                raise BackendError("the grid is split")
            self._checked = None if is_dc else topology_of(live)

        (buses, flows), found = values_of(result), np.empty((5, len(terminals.on)), dt_float)
        if is_dc:  # as in pandapower, a unit's bus shows its set point
            running = terminals.on[self.layout.of["gen"]]
            buses[tables.VM, terminals.bus[self.layout.of["gen"]][running]] = self.vm_set_pu[running]
        measure(terminals, self.set_points, columns_of(live), buses, flows, np.zeros((5, self.layout.size)), found)
        if is_dc:
            found[Q], found[AMPERES] = 0.0, np.abs(found[P]) * (1000 / 3**0.5) / (found[KV] + ~terminals.on)
        return found

    def _follow(self) -> None:
        """Bring the simulator to the present wiring, unless that plainly ends the game."""
        layout, on, units = self.layout, self.wiring.on, self.layout.of["gen"]
        sides = self.wiring.sides(layout)
        bus = layout.buses(sides + 1)
        if not np.bincount(bus[: units.start], on[: units.start], layout.size)[bus[on]].all():
            raise BackendError("an element is alone on its busbar")
        if not (layout.is_slack & on[units]).any():
            raise BackendError("the slack is disconnected")
        self._followed = self._checked = None
        if not self._spares.holds(sides):
            self._spares, self._live = self._simulator_for(sides, self._live)
        rows, closed = self._spares.switched(sides, bus, on)
        columns = columns_of(self._live)
        columns.branch[IN_SERVICE], columns.gen[IN_SERVICE] = closed, on[units]
        self._followed, self._terminals = self.wiring, layout.terminals._replace(bus=bus, on=on, branch=rows)

    def _simulator_for(self, sides: Ints, last: Simulator | None) -> tuple[Spares, Simulator]:
        """One that was prepared before, or else a new one that starts from the last."""
        layout, on = self.layout, self.wiring.on
        count = 1 + sides.any() * (np.bincount(layout.station, minlength=layout.substations) >= _LEAST_TO_SPLIT)
        np.maximum.at(count, layout.station, sides + 1)
        key = count.tobytes() + sides[layout.of["gen"]].tobytes()
        if key in self._own:
            return self._own[key]
        if not (found := self._prepared.get(key)):
            spares, bus = Spares(layout, count, sides[layout.of["gen"]]), layout.buses(sides + 1)
            net = spares.network(bus, on, spares.switched(sides, bus, on)[1], self.set_points, self.vm_set_pu)
            if last:
                (live := last.copy()).set_network(net)
                live.solve(quick=True)
            else:
                live = Simulator(net, start="dc", tol=TOL_MVA / layout.base_mva)
            found = spares, live
        for kept, value in ((self._prepared, found), (self._own, (found[0], found[1].copy()))):
            if len(kept) >= _MOST_PREPARED:
                kept.clear()
            kept[key] = value
        return self._own[key]

    def _dc(self) -> PowerFlowResult:
        """pandapower's DC model leaves out the iron losses."""
        net = self._live.network
        return PowerFlow(net.replace(branch=net.branch.replace(g_from_pu=0, g_to_pu=0)), method="dc").solve()
