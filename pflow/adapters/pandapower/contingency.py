"""`run_contingency`: each bus's and branch's extremes over a list of outages, from pflow's screen."""

import logging
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandapower
from pandapower.auxiliary import LoadflowNotConverged
from pandapower.pypower import idx_brch as br
from pandapower.pypower import idx_bus as bs

from ...errors import InputError
from ...screening.states import OutageStates
from ...table import Bools, Floats, Ints, some
from .model import Model
from .power_flow import prepared, require_net, restore_units, runpp
from .tables import loading_weights

_BRANCHES = ("line", "trafo", "trafo3w")
_LOGGER = logging.getLogger("pflow.adapters.pandapower")

# Some outages by their places in the list, and by kind of element a row of voltages or loadings for each of them.
Found = tuple[Ints, dict[str, Floats]]


def run_contingency(
    net: Any,
    nminus1_cases: dict[str, Any],
    pf_options: dict[str, Any] | None = None,
    pf_options_nminus1: dict[str, Any] | None = None,
    write_to_net: bool = True,
    contingency_evaluation_function: Callable[..., None] = runpp,
    **kwargs: Any,
) -> dict[str, dict[str, Any]]:
    """What `pandapower.contingency.run_contingency` gives, for the same arguments.

    The table of each kind of element that is lost also has `unsolved`, which marks the outages without a solution.
    """
    require_net(net)
    if contingency_evaluation_function not in (runpp, pandapower.runpp):
        raise InputError("pflow lacks pandapower's option contingency_evaluation_function: it always solves in AC")
    own = net.user_pf_options
    base = (own.get("pf_options", own) if pf_options is None else pf_options) | kwargs
    after = (own.get("pf_options_nminus1", own) if pf_options_nminus1 is None else pf_options_nminus1) | kwargs
    outages = [(kind, row) for kind, listed in nminus1_cases.items() for row in _rows(net, kind, listed["index"])]
    extremes = _Extremes(net, outages)
    if all(kind in _BRANCHES for kind, _ in outages) and not after.get("run_control"):
        units = net.gen
        try:
            for found in _Screen(net, prepared(net, after).model, outages).solved():
                extremes.add(*found)
        finally:
            restore_units(net, units)
    else:
        for found in _one_by_one(net, outages, after):
            extremes.add(*found)

    tables = extremes.tables()
    if unsolved := [f"{kind} {net[kind].index[row]}" for kind, row in extremes.unsolved()]:
        message = (
            f"{len(unsolved)} outage(s) have no solution, and are left out of the largest and smallest values: "
            f"{some(unsolved)}"
        )
        if kwargs.get("raise_errors"):
            raise LoadflowNotConverged(message)
        _LOGGER.error(message)
    runpp(net, **base)
    for kind, values in _present(net).items():
        tables[kind]["vm_pu" if kind == "bus" else "loading_percent"] = values
    for kind, table in tables.items() if write_to_net else ():
        results = net[f"res_{kind}"]
        net[f"res_{kind}"] = results.assign(
            **{key: table[key] for key in table if key != "index" and key not in results}
        )
    return tables


def _rows(net: Any, kind: str, indices: Any) -> list[int]:
    """Those that are in service."""
    if kind not in net or "in_service" not in net[kind]:
        raise InputError(f"nminus1_cases names {kind!r}, which is not a kind of element that can go out of service")
    rows = net[kind].index.get_indexer(indices := list(indices))
    if (rows < 0).any():
        raise InputError(f"nminus1_cases names {kind} {indices[rows.argmin()]}, which the network lacks")
    return rows[net[kind]["in_service"].to_numpy(bool)[rows]].tolist()


def _present(net: Any) -> dict[str, Floats]:
    loadings = {kind: net[f"res_{kind}"]["loading_percent"] for kind in _BRANCHES if len(net[kind])}
    return {
        kind: values.to_numpy(float, copy=True) for kind, values in ({"bus": net.res_bus["vm_pu"]} | loadings).items()
    }


def _one_by_one(net: Any, outages: list[tuple[str, int]], options: dict[str, Any]) -> Iterator[Found]:
    """Any element can be lost in this way, at the cost of a conversion for each."""
    for place, (kind, row) in enumerate(outages):
        index = net[kind].index[row]
        net[kind].at[index, "in_service"] = False
        try:
            runpp(net, **options)
        except (LoadflowNotConverged, UserWarning):  # pandapower raises the second if no slack is left
            continue
        finally:
            net[kind].at[index, "in_service"] = True
        yield np.array([place]), {name: values[None] for name, values in _present(net).items()}


class _Screen:
    """Outages of branches on one conversion."""

    def __init__(self, net: Any, model: Model, outages: list[tuple[str, int]]) -> None:
        self._model, ppc, lookups = model, model.ppc, net["_pd2ppc_lookups"]
        self._node = np.minimum(lookups["bus"][net.bus.index.to_numpy()], len(model.bus))
        row_of = np.full(len(ppc["branch"]), -1)
        row_of[model.branch_rows] = np.arange(len(model.branch_rows))
        ends = ppc["branch"][:, [br.F_BUS, br.T_BUS]].real.astype(np.int64).T
        self._as_power, self._measured, legs = np.zeros(len(model.branch), dtype=bool), {}, {}
        for kind in (kind for kind in _BRANCHES if len(net[kind])):
            # A three-winding transformer is measured at the from side of its first leg, and the to side of the others.
            own = np.arange(*lookups["branch"][kind]).reshape(-1, len(net[kind]))
            side = np.array([0, 1, 1] if kind == "trafo3w" else [0, 1])[:, None]
            at, as_power = (
                np.resize(own, (len(side), own.shape[1])),
                kind != "line" and model.options["trafo_loading"] == "power",
            )
            per_unit = ppc["baseMVA"] / (1.0 if as_power else np.sqrt(3) * ppc["bus"][ends[side, at], bs.BASE_KV])
            weight = loading_weights(net, kind, net[kind]) * per_unit
            self._measured[kind] = side * len(model.branch) + row_of[at], np.where(row_of[at] < 0, np.nan, weight)
            self._as_power[row_of[own][row_of[own] >= 0]] = as_power
            legs[kind] = (row_of[own].T + 1).tolist()
        self._opened = [tuple(leg for leg in legs[kind][row] if leg) for kind, row in outages]

    def solved(self) -> Iterator[Found]:
        """In the lanes, but for the options and the splits in which pandapower's conventions differ from a screen's."""
        model, left = self._model, np.ones(len(self._opened), dtype=bool)
        listed = np.flatnonzero([len(rows) for rows in self._opened])
        base = model.solve()
        if base and len(listed) and not (model.options["enforce_q_lims"] or model.options["distributed_slack"]):
            opened = [rows[0] if len(rows) == 1 else rows for rows in self._opened if rows]
            screen = OutageStates(model.live.network, opened, base.result, model.tol)
            usual = np.flatnonzero(~screen.splits.loses_reference)
            left[listed[usual]] = False
            for outages, solved, v, current in screen.of(usual, self._as_power):
                yield listed[outages[solved]], self._values(np.abs(v[solved]), current[solved])
        for place in np.flatnonzero(left).tolist():
            live = model.live.copy()
            live.set_branch(self._opened[place], in_service=False)
            if found := model.solve(live):
                vm, branch = found.result.bus.vm_pu, found.result.branch
                power = np.hypot([branch.p_from_mw, branch.p_to_mw], [branch.q_from_mvar, branch.q_to_mvar])
                at_ends = vm[np.array([branch.from_bus, branch.to_bus])]
                current = power / model.ppc["baseMVA"] / np.where(self._as_power, np.sign(at_ends), at_ends)
                yield np.array([place]), self._values(vm[None], current[None])

    def _values(self, vm: Floats, current: Floats) -> dict[str, Floats]:
        values = {"bus": np.column_stack([vm, np.full(len(vm), np.nan)]).take(self._node, axis=1)}
        current = current.reshape(len(vm), 2 * len(self._as_power))
        for kind, (places, weight) in self._measured.items():
            with np.errstate(invalid="ignore"):  # no current, and no rating
                values[kind] = np.maximum.reduce(current.take(places, axis=1) * weight, axis=1)
        return values


class _Extremes:
    """The least and the largest value of each element so far, and the outages that cause overloads."""

    def __init__(self, net: Any, outages: list[tuple[str, int]]) -> None:
        self._net, self._outages = net, outages
        self._kind = np.array([kind for kind, _ in outages], dtype=object)
        self._row = np.array([row for _, row in outages], dtype=np.int64)
        self._watched = [kind for kind in ("bus", *_BRANCHES) if len(net[kind])]
        self._least, self._most = ({kind: np.full(len(net[kind]), np.nan) for kind in self._watched} for _ in range(2))
        self._cause = {kind: np.full(len(net[kind]), -1) for kind in self._watched}
        self._solved: Bools = np.zeros(len(outages), dtype=bool)
        self._overloads: Bools = np.zeros(len(outages), dtype=bool)

    def add(self, places: Ints, found: dict[str, Floats]) -> None:
        """Take in some solved outages. An element does not count while it is out of service."""
        self._solved[places] = True
        for kind, values in found.items() if len(places) else ():
            table, own = self._net[kind], np.flatnonzero(self._kind[places] == kind)
            values[own, self._row[places[own]]] = np.nan
            values[:, ~table["in_service"].to_numpy(bool)] = np.nan
            most = np.fmax.reduce(values)
            if kind != "bus":
                higher = np.flatnonzero(most > np.nan_to_num(self._most[kind], nan=-1.0))
                self._cause[kind][higher] = places[(values[:, higher] == most[higher]).argmax(axis=0)]
                limit = table.get("max_loading_percent_nminus1", table.get("max_loading_percent"))
                if limit is not None:
                    self._overloads[places] |= (values > limit.to_numpy(float, na_value=np.nan)).any(axis=1)
            self._most[kind] = np.fmax(self._most[kind], most)
            self._least[kind] = np.fmin(self._least[kind], np.fmin.reduce(values))

    def unsolved(self) -> list[tuple[str, int]]:
        """The outages that were not added."""
        return [self._outages[place] for place in np.flatnonzero(~self._solved)]

    def tables(self) -> dict[str, dict[str, Any]]:
        """In pandapower's layout."""
        net, tables = self._net, {}
        index = np.full(len(self._row) + 1, -1)
        for kind in set(self._kind):
            index[:-1][self._kind == kind] = net[kind].index[self._row[self._kind == kind]]
        for kind in dict.fromkeys([*self._watched, *self._kind]):
            tables[kind] = table = {"index": net[kind].index.to_numpy()}
            rows, own = np.arange(len(net[kind])), self._kind == kind
            if kind != "bus":
                table["causes_overloading"] = np.isin(rows, self._row[own & self._overloads])
            if kind in _BRANCHES:
                table["cause_element"] = np.append(self._kind, np.array([None]))[self._cause[kind]]
                table["cause_index"] = index[self._cause[kind]]
            if kind in self._watched:
                name = "vm_pu" if kind == "bus" else "loading_percent"
                table |= {f"max_{name}": self._most[kind], f"min_{name}": self._least[kind]}
            if own.any():
                table["unsolved"] = np.isin(rows, self._row[own & ~self._solved])
        return tables
