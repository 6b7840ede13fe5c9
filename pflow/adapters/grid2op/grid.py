"""The present state of an environment's grid, on a simulator."""

from typing import NamedTuple, Self

import numpy as np
from grid2op.Exceptions import BackendError

from ...errors import InputError
from ...network.model import Network
from ...powerflow.result import PowerFlowResult
from ...studies.power_flow import PowerFlow
from ...studies.simulator import Simulator
from ...table import Bools, Floats, Ints
from .layout import Layout

P, Q, KV, AMPERES, ANGLE = range(5)  # the rows of what is measured at each terminal
TOL_MVA = 1e-8


class Wiring(NamedTuple):
    """By terminal. Nothing writes to these."""

    busbar: Ints  # from 1; the last one for a terminal that is off
    on: Bools

    def switched(self, lines: int, terminals: Ints, busbars: Ints) -> "Wiring":
        """With some terminals at other busbars, or off for -1. The two ends of a line are on or off together."""
        busbar, on, connects = self.busbar.copy(), self.on.copy(), busbars > 0
        busbar[terminals[connects]], on[terminals] = busbars[connects], connects
        ends = on[: 2 * lines].reshape(2, lines)
        for chosen, value in ((connects, True), (~connects, False)):
            ends[:, terminals[chosen & (terminals < 2 * lines)] % max(lines, 1)] = value
        return Wiring(busbar, on)


class LiveGrid:
    """`set_points` has a row of MW and one of Mvar, by terminal."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.set_points, self.vm_set_pu = layout, layout.set_points.copy(), layout.vm_set_pu.copy()
        self.wiring = self._prepared = Wiring(np.ones(len(layout.station), np.int64), layout.on)
        self._bus = layout.buses(self.wiring.busbar)
        self._live = Simulator(self.network(), start="dc", tol=TOL_MVA / layout.base_mva)
        self._ids, self._units = self._live.network.bus.id, np.arange(1, len(self.vm_set_pu) + 1)

    def copy(self) -> Self:
        """An independent state."""
        other = object.__new__(type(self))
        own = {"set_points": self.set_points.copy(), "vm_set_pu": self.vm_set_pu.copy(), "_live": self._live.copy()}
        vars(other).update(vars(self) | own)
        return other

    def power(self, on: Bools) -> Floats:
        """What each unit is to give, and what each other terminal takes at 1 pu."""
        return self.set_points * (self.layout.scale * on)

    def network(self) -> Network:
        """The present state."""
        busbar, on = self.wiring
        return self.layout.network(self.layout.buses(busbar), on, self.power(on), self.vm_set_pu)

    def solve(self, is_dc: bool = False) -> Floats:
        """What is measured at each terminal, with 0 for one that is off. Raises BackendError without a solution."""
        layout, on, power = self.layout, self.wiring.on, self.power(self.wiring.on)
        try:
            self._follow(power)
            result = self._dc() if is_dc else self._live.solve(quick=True)
        except InputError as error:
            raise BackendError(str(error)) from None
        if not result.converged:
            raise BackendError(f"the power flow has no solution: {result.status}")
        bus, gen, branch, units = result.bus, result.gen, result.branch, layout.of["gen"]
        island = bus.island[self._bus[on]]
        if not (island == island[0]).all():
            raise BackendError("the grid is split, or an element is alone on its busbar")
        if not (layout.is_slack & on[units]).any():
            raise BackendError("the slack is disconnected")

        found, vm = np.empty((5, len(on))), bus.vm_pu
        if is_dc:  # as in pandapower, a unit's bus shows its set point
            vm = np.ones(len(vm))
            vm[self._bus[units][on[units]]] = self.vm_set_pu[on[units]]
        vm, wired, shunts = np.where(on, vm[self._bus], 0.0), layout.wired, layout.of["shunt"]
        found[: Q + 1] = power
        np.concatenate([branch.p_from_mw, branch.p_to_mw, gen.p_mw], out=found[P, wired])
        np.concatenate([branch.q_from_mvar, branch.q_to_mvar, gen.q_mvar], out=found[Q, wired])
        found[: Q + 1, shunts] *= vm[shunts] ** 2
        storages = layout.of["storage"]  # Grid2Op must see it if one that is off has been asked for power
        found[P, storages] = self.set_points[P, storages] * layout.scale[storages]
        if is_dc:
            found[Q] = 0.0
        found[KV], found[ANGLE] = vm * layout.kv, np.where(on, bus.va_deg[self._bus], 0.0)
        found[AMPERES] = np.sqrt(found[P] ** 2 + found[Q] ** 2) * (1000 / 3**0.5) / (found[KV] + ~on)
        return found

    def _follow(self, power: Floats) -> None:
        """Bring the simulator to the present state. Only a line or a unit on another busbar needs a new grid."""
        layout, live, (busbar, on), before = self.layout, self._live, self.wiring, self._prepared
        units = layout.of["gen"]
        if self.wiring is not before:
            if (busbar[layout.wired] != before.busbar[layout.wired]).any():
                live.set_network(self.network())
            else:
                live.set_branch(np.arange(1, layout.lines + 1), in_service=on[: layout.lines])
                live.set_gen(self._units, in_service=on[units])
            self._prepared, self._bus = self.wiring, layout.buses(busbar)
        live.set_bus(self._ids, **layout.bus_columns(self._bus, power, layout.size))
        live.set_gen(self._units, p_mw=power[P, units], vm_set_pu=self.vm_set_pu)

    def _dc(self) -> PowerFlowResult:
        """pandapower's DC model leaves out the iron losses."""
        net = self._live.network
        return PowerFlow(net.replace(branch=net.branch.replace(g_from_pu=0, g_to_pu=0)), method="dc").solve()
