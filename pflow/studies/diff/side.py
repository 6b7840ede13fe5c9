"""One of the two results, in the terms that every kind of study shares: cases, and violations in them."""

from typing import Any, NamedTuple

import numpy as np

from ...network.identifiers import made_of
from ...powerflow.result import PowerFlowResult
from ...powerflow.status import SUSPECT_ROOT
from ...screening.result import ScreenResult
from ...screening.scenario_results import BatchResult, ScenarioScreenResult
from ...table import Bools, Floats, Ints, Texts, positions, texts
from ...violations import MARGIN, VIOLATION_KINDS
from ..margin import MarginScreenResult
from .identity import Elements, lists_elements, tells_more, with_actions

BASE = 0  # the base case is the first of the cases
WITH_VIOLATIONS = (PowerFlowResult, ScreenResult, BatchResult, ScenarioScreenResult, MarginScreenResult)
_ONLY_IF_VIOLATED = ("q_min", "q_max", "p_min", "p_max", "lost_load")  # in a screen's table of elements


class Cases(NamedTuple):
    """The base case, scenarios and outages. `equipment` is an outage's key, and `label` a name that a user gave."""

    kind: Texts
    row: Ints
    name: Texts
    label: Texts
    equipment: Texts
    branch: Texts  # the key of an outage's one branch
    status: Texts
    is_solved: Bools
    lost_load_mw: Floats


class Breaches(NamedTuple):
    """Violations. Each is compared within its `case`, and came about in the two cases of `cause`."""

    case: Ints
    cause: Ints
    kind: Texts
    key: Texts
    place: Texts  # the key that the element has by its buses, which every element of the network has
    id: Texts
    name: Texts
    value: Floats
    limit: Floats


def flow_of(result: Any) -> PowerFlowResult | None:
    """The power flow whose tables tell what the network holds."""
    flow = getattr(result, "base", result)
    return flow if isinstance(flow, PowerFlowResult) else None


def has_identifiers(result: Any) -> bool:
    """Whether a result names its elements by identifier, which those of older folders do not."""
    tables = (getattr(result, name, None) for name in ("outage", "violation", "element"))
    columns = (getattr(table, name, texts()) for table in tables for name in ("equipment", "element_id"))
    return any(column[:1].astype(bool).any() for column in columns)


def bus_identifiers(result: Any) -> dict[int, str]:
    """By number, those of the buses that have a text of their own in the file, as far as the result tells."""
    table: Any = getattr(result, "element", getattr(result, "violation", None))
    if not hasattr(table, "element_id"):
        return {}
    is_bus = np.isin(table.kind, ("undervoltage", "overvoltage"))
    pairs = zip(table.element[is_bus].tolist(), table.element_id[is_bus], strict=True)
    return {number: text for number, text in pairs if text and text != f"bus {number}"}


class Side:
    """A result with its keys. They come `by_identifier` from its own identifiers, or else from its rows."""

    def __init__(self, result: Any, elements: Elements, by_identifier: bool) -> None:
        self.result, self.elements, self._by_identifier = result, elements, by_identifier
        listed = [self._listed(kind, getattr(result, kind)) for kind in ("scenario", "outage") if self._has(kind)]
        self.cases = Cases._make(map(np.concatenate, zip(self._base_case(), *listed, strict=True)))
        option = getattr(result, "option", None)
        self.options: dict[str, str] = dict(zip(option.name, option.value, strict=True)) if option else {}
        self.breaches = self._breaches()

    def watches(self, kinds: Texts, keys: Texts, places: Texts) -> Bools:
        """Whether it would have listed these violations, as far as it tells."""
        flow, watched = self.elements.flow, np.ones(len(kinds), bool)
        element: Any = getattr(self.result, "element", None)
        if isinstance(self.result, ScreenResult) and element:
            limits = set(zip(element.kind, self._described(element)[0], strict=True))
            watched[:] = [pair[0] in _ONLY_IF_VIOLATED or pair in limits for pair in zip(kinds, keys, strict=True)]
        if flow is not None:
            unrated = set(self.elements.keys["branch"][np.isnan(flow.branch.loading_pct)])
            watched &= np.array([place not in unrated for place in places], bool)
        return watched

    def outage_limits(self, kinds: Texts, keys: Texts) -> Floats:
        """The limits that a screen holds after an outage, with a branch's rating in MVA. NaN where it does not tell."""
        element: Any = getattr(self.result, "element", None)
        if not (isinstance(self.result, ScreenResult) and element):
            return np.full(len(kinds), np.nan)
        rating = 100 * element.flow_mva / np.where(element.value > 0, element.value, np.nan)
        limits = np.append(np.where(element.kind == "overload", rating, element.limit), np.nan)
        return limits[positions(element.kind + "\n" + self._described(element)[0], kinds + "\n" + keys)]

    def values(self, cases: Ints, kinds: Texts, places: Texts) -> Floats:
        """What it holds of quantities that break no limit, and otherwise NaN."""
        if isinstance(self.result, MarginScreenResult):
            return np.append(self.result.base.margin_pct, self.result.outage.margin_pct)[cases]
        flow, values = self.elements.flow, np.full(len(cases), np.nan)
        if flow is None or isinstance(self.result, ScenarioScreenResult):
            return values
        held = {"overload": flow.branch.loading_pct, "undervoltage": flow.bus.vm_pu, "overvoltage": flow.bus.vm_pu}
        for kind, column in held.items():
            by_key = dict(zip(self.elements.keys[VIOLATION_KINDS[kind].table], column.tolist(), strict=True))
            rows = np.flatnonzero((cases == BASE) & (kinds == kind))
            values[rows] = [by_key.get(key, np.nan) for key in places[rows]]
        return values

    def _has(self, table: str) -> bool:
        return isinstance(self.result, WITH_VIOLATIONS) and hasattr(self.result, table)

    def _base_case(self) -> Cases:
        name, status = texts("base case"), getattr(self.result, "status", "")
        is_solved = np.array([getattr(self.result, "converged", True) and status != SUSPECT_ROOT])
        lost = np.array([getattr(self.elements.flow, "unserved_load_mw", 0.0)])
        return Cases(name, np.array([0]), name, name, texts(""), texts(""), texts(status), is_solved, lost)

    def _listed(self, kind: str, table: Any) -> Cases:
        count, blank = len(table), np.full(len(table), "", object)
        if hasattr(table, "status"):
            status, is_solved = table.status, table.converged & (table.status != SUSPECT_ROOT)
        else:  # an outage in many scenarios
            status = texts(*(f"unsolved in {n} scenario(s)" if n else "solved" for n in table.unsolved.tolist()))
            is_solved = table.unsolved == 0
        name, label, equipment, branch = table.name, table.name, blank, blank
        if kind == "outage":
            is_default = np.array([lists_elements(one) for one in name.tolist()], bool)
            label, equipment = blank.copy(), np.where(is_default, name, "")
            label[~is_default] = [self.elements.label(one) for one in name[~is_default]]
            rows = np.nan_to_num(table.branch).astype(int) - 1
            if self.elements.flow is not None:
                branch = np.append(self.elements.keys["branch"], "")[rows]
                equipment = np.where(rows >= 0, np.append(self.elements.ids["branch"], "")[rows], equipment)
            else:
                equipment = np.where(rows >= 0, self._by_ends(table, rows), equipment)
            if self._by_identifier and hasattr(table, "equipment"):
                equipment = with_actions(table.equipment, getattr(table, "actions", blank))
                equipment = np.where(is_default & np.array(list(map(tells_more, name)), bool), name, equipment)
            name = np.where(is_default & (equipment != ""), equipment, name)
            equipment = texts(*(one and self.elements.outage_key(one) for one in equipment.tolist()))
        lost = getattr(table, "lost_load_mw", np.zeros(count))
        return Cases(blank + kind, np.arange(1, count + 1), name, label, equipment, branch, status, is_solved, lost)

    @staticmethod
    def _by_ends(outage: Any, rows: Ints) -> Texts:
        """The default identifiers of the single branches, where no power flow lists all branches."""
        single, first, back = np.unique(rows, return_index=True, return_inverse=True)
        ends = (np.nan_to_num(buses[first]).astype(np.int64) for buses in (outage.from_bus, outage.to_bus))
        return made_of("branch", tuple(ends), outage.circuit[first])[back] if len(single) else texts()

    def _breaches(self) -> Breaches:
        result = self.result
        if isinstance(result, MarginScreenResult):
            rows = np.flatnonzero(result.outage.converged & ~result.outage.secure)
            return _short_margins(
                rows + 1, result.outage.margin_pct[rows], float(self.options.get("required_margin_pct", "nan"))
            )
        if not isinstance(result, WITH_VIOLATIONS):
            return _short_margins(np.empty(0, np.int64), np.empty(0), np.nan)
        table: Any
        if isinstance(result, ScenarioScreenResult):  # which keeps each limit's worst case alone
            table, case = result.element, np.full(len(result.element), BASE)
            cause = [table.scenario, np.where(table.outage > 0, table.outage + len(result.scenario), BASE)]
        else:
            table = vars(result)["violation"]
            case = getattr(table, "outage", getattr(table, "scenario", np.full(len(table), BASE)))
            cause = [case, case]
        return Breaches(case, np.array(cause), table.kind, *self._described(table), table.value, table.limit)

    def _described(self, table: Any) -> tuple[Texts, Texts, Texts, Texts]:
        """The key, the place, the identifier and the name of each row's element."""
        flow = self.elements.flow
        assert flow is not None
        ids, names = np.full((2, len(table)), "", object)
        for kind in map(VIOLATION_KINDS.__getitem__, set(table.kind.tolist())):
            at = np.flatnonzero(table.kind == kind.name)
            if kind.table in self.elements.ids:
                rows = self.elements.rows(kind.table, table.element[at])
                ids[at], names[at] = self.elements.ids[kind.table][rows], element_names(flow, kind.table)[rows]
            elif kind.table:
                ids[at] = f"{kind.table} " + table.element_name[at]
        places = self.elements.keyed(ids)
        ids = table.element_id if self._by_identifier and hasattr(table, "element_id") else ids
        return self.elements.keyed(ids), places, ids, names


def _short_margins(cases: Ints, margin_pct: Floats, required_pct: float) -> Breaches:
    """Violations that belong to no element."""
    blank, limit = np.full((4, len(cases)), "", object), np.full(len(cases), required_pct)
    return Breaches._make([cases, np.array([cases, cases]), blank[0] + MARGIN.name, *blank, margin_pct, limit])


def element_names(flow: PowerFlowResult, table: str) -> Texts:
    """The name of each row of a table, or else those of its buses."""
    if table == "bus":
        return flow.bus.name
    own, name_of = getattr(flow, table), dict(zip(flow.bus.id.tolist(), flow.bus.name.tolist(), strict=True))
    ends = zip(
        *(getattr(own, end).tolist() for end in (("bus",) if table == "gen" else ("from_bus", "to_bus"))), strict=True
    )
    return np.where(
        own.name != "", own.name, texts(*(" to ".join(filter(None, map(name_of.get, buses))) for buses in ends))
    )
