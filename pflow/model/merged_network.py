"""A network of its own in which merged buses are one bus, for a study that has to edit it as such."""

import numpy as np

from ..network.model import Network
from ..network.tables import PQ, Branches, Buses, Generators
from ..table import Ints
from .case import Case
from .merging import Merging


class MergedNetwork:
    """Bus row k of a case's network has `ratio[k]` times the voltage of `row[k]` in `net`, and is there if `kept`.

    Generators and branches keep their rows. Controls and items of equipment are left behind.
    """

    def __init__(self, case: Case) -> None:
        self._case, net, merging = case, case.grid.net, Merging(case.topology, case.topology.zero_impedance)
        self.kept, self.ratio, self._merging = ~merging.follows, merging.ratio, merging
        self.row: Ints = (np.cumsum(self.kept) - 1)[merging.leader]
        self._new_id = net.bus.id[merging.leader]
        tables = {"bus": self._buses(), "gen": self._generators(), "branch": self._branches()}
        self.net = Network(**tables, base_mva=net.base_mva, name=net.name, notes=net.notes)  # type: ignore[arg-type]

    def _buses(self) -> Buses:
        case, bus, topology = self._case, self._case.grid.net.bus, self._case.topology
        columns = self._merging.totals(case.totals).bus_columns()
        columns["type"] = np.where(topology.energised, topology.bus_type, bus.type)
        columns["vm_pu"] = np.where(topology.bus_type != PQ, case.vm_set[case.grid.bus_index], bus.vm_pu)
        return bus.replace(**columns).take(self.kept)

    def _generators(self) -> Generators:
        case, gen, topology = self._case, self._case.grid.net.gen, self._case.topology
        leader = self._merging.leader[topology.gen_bus]
        holds = topology.running & (topology.bus_type[leader] != PQ)
        # A unit on a PQ bus keeps its output when it comes to stand on a bus that holds its voltage.
        given = holds & (topology.bus_type[topology.gen_bus] == PQ)
        return gen.replace(
            bus=self._new_id[topology.gen_bus],
            regulated_bus=0,
            vm_set_pu=np.where(holds, case.vm_set[case.grid.bus_index[leader]], gen.vm_set_pu),
            q_min_mvar=np.where(given, case.scheduled_q, gen.q_min_mvar),
            q_max_mvar=np.where(given, case.scheduled_q, gen.q_max_mvar),
        )

    def _branches(self) -> Branches:
        branch, merging = self._case.grid.net.branch, self._merging
        rows = np.arange(len(branch))
        squares, turn = merging.referral(rows)
        from_square, to_square = squares.T
        return branch.replace(
            from_bus=self._new_id[merging.ends[:, 0]],
            to_bus=self._new_id[merging.ends[:, 1]],
            in_service=branch.in_service & ~np.isin(rows, merging.inside),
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
