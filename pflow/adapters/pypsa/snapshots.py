"""A PyPSA network as one of pflow's, with what changes from snapshot to snapshot. Arrays have a row for each of those.

Buses are numbered from 1 in PyPSA's order. Lines come before transformers. The generators are followed by a unit of no
MW for each sub-network that has none.
"""

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...errors import InputError
from ...network.model import Network
from ...network.tables import PQ, PV, REFERENCE, Branches, Buses, Generators
from ...table import Floats, Ints, sum_by

BASE_MVA = 100.0  # PyPSA's own is 1
BRANCHES = ("Line", "Transformer")
ONE_PORTS = ("Generator", "Load", "StorageUnit", "Store")


class Snapshots:
    """`given` has the set points of the one-ports and the flows of the links, by component and attribute."""

    def __init__(self, n: Any, snapshots: Any) -> None:
        if not isinstance(n, pypsa.Network):
            raise InputError(f"this takes a pypsa.Network; got {type(n).__name__}")
        if n.has_scenarios:
            raise InputError("pflow lacks PyPSA's stochastic scenarios: pass one of them, from get_scenario")
        self.n, self.rows = n, _rows(n.snapshots, snapshots)
        self.index, self._buses = n.snapshots[self.rows], n.c.buses.static.index
        n.calculate_dependent_values()
        self.given: dict[tuple[str, str], Floats] = {}
        self.gen_p_mw, self.load_p_mw, self.load_q_mvar = self._injections()
        self.vm_set_pu = self.series("Bus", "v_mag_pu_set")
        self.net = self._network()

    def series(self, component: str, attribute: str) -> Floats:
        """Snapshots x components, from the time series where there is one and else from the static value."""
        own = self.n.c[component]
        values = np.tile(own.static[attribute].to_numpy(float), (len(self.rows), 1))
        if (varying := own.dynamic.get(attribute)) is not None and len(varying.columns):
            places = own.static.index.get_indexer(varying.columns)
            values[:, places[places >= 0]] = varying.reindex(self.index).to_numpy(float)[:, places >= 0]
        return values

    def buses(self, component: str, column: str = "bus") -> Ints:
        """The bus row of each component, or -1 for a port that is not used."""
        names = self.n.c[component].static[column]
        rows = self._buses.get_indexer(names)
        if (unknown := (rows < 0) & ((names != "").to_numpy() | (column in ("bus", "bus0", "bus1")))).any():
            raise InputError(
                f"{component} {names.index[unknown][0]!r} is at the unknown bus {names[unknown].iloc[0]!r}"
            )
        return rows

    def active(self, component: str) -> np.ndarray:
        """Which components count."""
        return self.n.c[component].static["active"].to_numpy(bool)

    def by_bus(self, rows: Ints, values: Floats) -> Floats:
        """The sums at each bus. A bus row of -1 adds nowhere."""
        places = np.flatnonzero(rows >= 0)
        return values @ sparse.csr_array((np.ones(len(places)), (places, rows[places])), (len(rows), len(self._buses)))

    def _injections(self) -> tuple[Floats, Floats, Floats]:
        """A set point that is not given counts as 0. All but the generators' MW is netted into the load."""
        n, load = self.n, np.zeros((2, len(self.rows), len(self._buses)))
        for component in ONE_PORTS:
            at, sign = self.buses(component), n.c[component].static["sign"].to_numpy(float)
            for total, power in zip(load, "pq", strict=True):
                values = np.nan_to_num(self.series(component, f"{power}_set"), posinf=np.inf, neginf=-np.inf)
                self.given[component, power] = values = np.where(self.active(component), values, 0.0)
                if (component, power) != ("Generator", "p"):
                    total -= self.by_bus(at, values * sign)
        for component in sorted(n.controllable_branch_components):
            static = n.c[component].static
            order = np.nan_to_num(self.series(component, "p_set")) * self.active(component)
            for port in (
                name[3:] for name in static.columns if name[:3] == "bus" and name[3:].isdigit() and len(static)
            ):
                at = self.buses(component, f"bus{port}")
                if component == "Link":
                    rate = -1.0 if port == "0" else self.series(component, "efficiency" + port * (port != "1"))
                else:
                    rate = self.series(component, f"rate{port}")
                self.given[component, f"p{port}"] = taken = np.where(at >= 0, -order * rate, 0.0)
                load[0] += self.by_bus(at, taken)
        return self.given["Generator", "p"] * n.c.generators.static["sign"].to_numpy(float), load[0], load[1]

    def _network(self) -> Network:
        """The first snapshot."""
        bus, gen, size = self.n.c.buses.static, self.n.c.generators.static, len(self._buses)
        branch, at, running = self._branches(), self.buses("Generator"), self.active("Generator")
        ends = branch.from_bus[branch.in_service] - 1, branch.to_bus[branch.in_service] - 1
        count, self.island = connected_components(sparse.coo_array((np.ones(len(ends[0])), ends), (size, size)), False)
        self.is_alone = np.bincount(self.island)[self.island] == 1
        if (other := ~self.is_alone & (bus["carrier"] != "AC").to_numpy()).any():
            raise InputError(
                f"bus {bus.index[other][0]!r} has lines and the carrier {bus['carrier'][other].iloc[0]!r}, not AC"
            )

        # PyPSA's slack is a sub-network's first generator that says so, or else its first. Further slacks become PV.
        control, order = gen["control"].to_numpy(), np.flatnonzero(running)[::-1]
        self.slack_unit = np.full(count, -1)
        for chosen in (order, order[control[order] == "Slack"]):
            self.slack_unit[self.island[at[chosen]]] = chosen  # the last to be written stays
        first_bus = np.unique(self.island, return_index=True)[1]
        self.slack_bus = np.where(self.slack_unit < 0, first_bus, np.append(at, 0)[self.slack_unit])
        self.holding_unit, holding = np.full(size, -1), order[control[order] != "PQ"]
        self.holding_unit[at[holding]] = holding
        kind = np.where(self.holding_unit < 0, PQ, PV)
        kind[self.slack_bus], self.holding_unit[self.slack_bus] = REFERENCE, self.slack_unit

        added = self.slack_bus[self.slack_unit < 0]
        self.unit_bus, self.gen_p_mw = np.append(at, added), np.pad(self.gen_p_mw, ((0, 0), (0, len(added))))
        shunt, counts = self.n.c.shunt_impedances.static, self.active("ShuntImpedance")
        g, b = (
            sum_by(self.buses("ShuntImpedance"), shunt[name].to_numpy(float) * counts, size)
            for name in ("g_pu", "b_pu")
        )
        return Network(
            name=str(self.n.name or "network"),
            base_mva=BASE_MVA,
            bus=Buses(
                id=np.arange(1, size + 1),
                type=kind,
                load_p_mw=self.load_p_mw[0],
                load_q_mvar=self.load_q_mvar[0],
                shunt_g_mw=g * ~self.is_alone,
                shunt_b_mvar=b * ~self.is_alone,
                base_kv=bus["v_nom"],
                vm_min_pu=bus["v_mag_pu_min"],
                vm_max_pu=bus["v_mag_pu_max"],
                name=bus.index,
            ),
            gen=Generators(
                bus=self.unit_bus + 1,
                p_mw=self.gen_p_mw[0],
                vm_set_pu=self.vm_set_pu[0, self.unit_bus],
                in_service=np.append(running, np.ones(len(added))),
                p_min_mw=-np.inf,
                name=[*gen.index, *[""] * len(added)],
            ),
            branch=branch,
        )

    def _branches(self) -> Branches:
        """A ratio at the second end becomes its inverse at the first, with the admittances referred across it."""
        tables = [self.n.c[component].static for component in BRANCHES]
        lines, transformers = len(tables[0]), tables[1]

        def column(name: str) -> Floats:
            return np.concatenate([table[name].to_numpy(float) for table in tables])

        ratio = np.append(np.ones(lines), transformers["tap_ratio"].fillna(1.0).replace(0.0, 1.0).to_numpy(float))
        side = np.append(np.zeros(lines), transformers["tap_side"].to_numpy(float))
        first, second = np.where(side == 0, ratio, 1.0), np.where(side == 1, ratio, 1.0)
        ends = [np.concatenate([self.buses(component, end) for component in BRANCHES]) + 1 for end in ("bus0", "bus1")]
        share = np.concatenate([self.series(component, "s_max_pu")[0] for component in BRANCHES])
        return Branches(
            from_bus=ends[0],
            to_bus=ends[1],
            r_pu=column("r_pu") * BASE_MVA * second**2,
            x_pu=column("x_pu") * BASE_MVA * second**2,
            b_pu=column("b_pu") / BASE_MVA / second**2,
            g_from_pu=column("g_pu") / 2 / BASE_MVA / first**2,
            g_to_pu=column("g_pu") / 2 / BASE_MVA / second**2,
            tap=first / second,
            shift_deg=np.append(np.zeros(lines), transformers["phase_shift"].fillna(0.0).to_numpy(float)),
            rate_a_mva=np.where(
                column("s_nom_extendable") * column("s_nom_opt") > 0, column("s_nom_opt"), column("s_nom")
            )
            * share,
            in_service=column("active"),
            name=[name for table in tables for name in table.index],
        )


def _rows(every: Any, chosen: Any) -> Ints:
    if chosen is None:
        return np.arange(len(every))
    is_one = isinstance(chosen, tuple) or not pd.api.types.is_list_like(chosen)
    rows = every.get_indexer(labels := [chosen] if is_one else list(chosen))
    if not len(rows) or (rows < 0).any():
        raise InputError(
            f"the network has no snapshot {labels[rows.argmin()]!r}" if len(rows) else "no snapshot was chosen"
        )
    return rows
