"""The network in which tied buses are one bus. Generators and branches keep their rows."""

import numpy as np

from ..kernels.admittance import two_port
from ..network.equipment import flattened
from ..network.model import Network
from ..network.tables import PQ, Areas, Branches, Buses, Generators, SwitchedShunts
from ..network.validation import find_buses
from ..network.zero_impedance import ratios
from ..table import Complexes, Floats, Ints, sum_by
from .grid import Grid

# Bus columns that add up, by the power of the voltage that they follow.
_ADDED = (
    ("load_p_mw", "load_q_mvar", "fixed_p_mw", "fixed_q_mvar"),
    ("load_current_p_mw", "load_current_q_mvar"),
    ("load_admittance_p_mw", "load_admittance_q_mvar", "shunt_g_mw", "shunt_b_mvar"),
)


class Merger:
    """Merges what some branch rows join. Bus row k has `ratio[k]` times the voltage of `row[k]` in `net`.

    A branch that is left `inside` one bus, as every tie is, goes out of service and leaves its admittance as a shunt.
    """

    def __init__(self, grid: Grid, zero_impedance: Ints, scheduled_q: Floats) -> None:
        self.grid, self.zero_impedance, net, topology = grid, zero_impedance, grid.net, grid.topology
        self.groups = groups = topology.groups(net, zero_impedance)
        self.kept, self.ratio = ~groups.follows, groups.ratio
        self.row: Ints = (np.cumsum(self.kept) - 1)[groups.leader]
        self.inside = np.flatnonzero((grid.branch_index >= 0) & np.equal(*self.row[topology.ends].T))
        self.net: Network = flattened(net).replace(
            bus=self._buses(),
            gen=self._generators(scheduled_q),
            branch=self._branches(),
            tap_changer=net.tap_changer.replace(bus=self.renamed(net.tap_changer.bus) * (net.tap_changer.bus != 0)),
            switched_shunt=SwitchedShunts(),
            area=Areas(),
        )

    def renamed(self, ids: Ints) -> Ints:
        """The merged buses' numbers."""
        own = self.grid.net.bus.id
        return own[self.groups.leader[find_buses(own, ids)]]

    def inner_two_ports(self) -> Complexes:
        """The admittances of the branches `inside`, without the stand-in reactance of ties."""
        grid, branches = self.grid, self.grid.branch_index[self.inside]
        series = np.where(np.isin(branches, grid.zero_impedance), 0.0, grid.series[branches])
        y = two_port(series, grid.charging[branches], ratios(grid.net.branch, self.inside))
        if grid.end_shunt is not None:
            y[:, ::3] += grid.end_shunt[branches]
        return y

    def _buses(self) -> Buses:
        net, topology, size = self.grid.net, self.grid.topology, int(self.kept.sum())
        columns = {name: column[self.kept] for name, column in net.bus.columns().items()}
        for exponent, names in enumerate(_ADDED):
            for name in names:
                columns[name] = sum_by(self.row, getattr(net.bus, name) * np.abs(self.ratio) ** exponent, size)
        ends = topology.ends[self.inside]
        ratio, rows = self.ratio[ends], self.row[ends[:, 0]]
        shunt = np.einsum("ka,kab,kb->k", ratio.conj(), self.inner_two_ports().reshape(-1, 2, 2), ratio) * net.base_mva
        columns["shunt_g_mw"] += sum_by(rows, shunt.real, size)
        columns["shunt_b_mvar"] += sum_by(rows, shunt.imag, size)
        columns["type"] = np.where(topology.energised, topology.bus_type, net.bus.type)[self.kept]
        holding = topology.energised & (topology.bus_type != PQ)
        columns["vm_pu"] = np.where(holding, self.grid.vm_set[self.grid.bus_index], net.bus.vm_pu)[self.kept]
        return Buses(**columns)

    def _generators(self, scheduled_q: Floats) -> Generators:
        grid, gen, topology = self.grid, self.grid.net.gen, self.grid.topology
        leader = self.groups.leader[topology.gen_bus]
        holds = topology.running & (topology.bus_type[leader] != PQ)
        # A unit on a PQ bus keeps its output when it comes to stand on a bus that holds its voltage.
        given = holds & (topology.bus_type[topology.gen_bus] == PQ)
        bus, regulated = self.renamed(gen.bus), self.renamed(gen.regulated_bus)
        remote = np.isin(np.arange(len(gen)), grid.gen_row[grid.remote_units]) & (regulated != bus)
        return gen.replace(
            bus=bus,
            regulated_bus=regulated * remote,
            vm_set_pu=np.where(holds & ~remote, grid.vm_set[grid.bus_index[leader]], gen.vm_set_pu),
            q_min_mvar=np.where(given, scheduled_q, gen.q_min_mvar),
            q_max_mvar=np.where(given, scheduled_q, gen.q_max_mvar),
        )

    def _branches(self) -> Branches:
        branch, rows = self.grid.net.branch, np.arange(len(self.grid.net.branch))
        at_from, at_to = self.ratio[self.grid.topology.ends.T]
        from_square, to_square, turn = np.abs(at_from) ** 2, np.abs(at_to) ** 2, at_to / at_from
        return branch.replace(
            from_bus=self.renamed(branch.from_bus),
            to_bus=self.renamed(branch.to_bus),
            in_service=branch.in_service & ~np.isin(rows, self.inside),
            r_pu=branch.r_pu / to_square,
            x_pu=branch.x_pu / to_square,
            b_pu=branch.b_pu * to_square,
            tap=np.where(branch.tap == 0, 1.0, branch.tap) * np.abs(turn),
            shift_deg=branch.shift_deg + np.angle(turn, deg=True),
            g_from_pu=branch.g_from_pu * from_square,
            b_from_pu=branch.b_from_pu * from_square,
            g_to_pu=branch.g_to_pu * to_square,
            b_to_pu=branch.b_to_pu * to_square,
        )
