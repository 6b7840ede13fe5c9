"""From the best point of a search to the user's tables."""

import numpy as np

from ...kernels.secure import tables
from ...network.model import Network
from ...network.validation import find_buses
from ...opf import report as opf_report
from ...opf.binding import LimitNames
from ...screening.report import joined
from ...screening.result import ScreenResult
from ...table import Columns, Floats, Ints, some, sum_by, texts
from .base_case import BaseCase, Optimum
from .choice import Pairs
from .points import Point
from .responses import LISTED
from .result import BindingPairs, OutageMoves, Redispatch, RemainingViolations, SecuredOutages
from .screened import KINDS, flagged
from .system import SecureSystem

_BINDING_KINDS = texts("flow_max", "vm_min", "vm_max", "q_min", "q_max", "p_min", "p_max")
_REASONS = texts("overload", "voltage", "voltage", "reactive", "reactive", "reserve", "reserve")
_SIGN = np.array([1.0, -1.0, 1.0, -1.0, 1.0, -1.0, 1.0])
_LEAST_IMBALANCE = 1e-7  # per unit


def operating_point(base: BaseCase, optimum: Optimum, valid: bool = True) -> opf_report.OperatingPoint:
    """The base case's tables. Those of a failed run hold no values."""
    factor = 1.0 if valid else np.nan
    with np.errstate(all="ignore"):
        x, prices = np.clip(optimum.x, *base.model.bounds) * factor, base.problem.prices(optimum.equality) * -factor
        return opf_report.operating_point(base.network, base.system.monitor, x, prices)


def network_at(base: BaseCase, optimum: Optimum) -> Network:
    """The network with a dispatch."""
    return opf_report.solved_network(base.network, operating_point(base, optimum))


def _described(system: SecureSystem, outage: Ints, limit: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    """The kind of each pair's limit, its element, its bound in the user's units, and that unit per unit.

    A site and an island count without the units that the outage loses.
    """
    (kind, place), plant, grid = system.kinds(limit), system.plant, system.grid
    element, bound = np.zeros(len(kind), np.int64), np.zeros(len(kind))
    own = kind == tables.FLOW
    element[own], bound[own] = grid.branch_row[place[own]] + 1, plant.rating[place[own]]
    own = (kind == tables.VM_MIN) | (kind == tables.VM_MAX)
    element[own], bound[own] = grid.bus_id(place[own]), plant.band[place[own], kind[own] - tables.VM_MIN]
    for k in np.flatnonzero(kind >= tables.Q_MIN).tolist():
        on, slack = system.units_after(outage[k])
        column = plant.units[KINDS[kind[k]]]
        if kind[k] <= tables.Q_MAX:
            element[k], bound[k] = (
                grid.bus_id(plant.site_node[place[k]]),
                column[on & (plant.units["site"] == place[k])].sum(),
            )
        else:
            element[k], bound[k] = system.gen_row[slack[place[k]]] + 1, column[slack[place[k]]]
    unit = np.where((kind == tables.VM_MIN) | (kind == tables.VM_MAX), 1.0, system.base_mva)
    return kind, element, bound * unit, unit


def violations(base: BaseCase, point: Point) -> RemainingViolations:
    """Those that the screen found, if it was run. An overload is in percent, as there."""
    if screen := point.screen:
        return RemainingViolations.of(screen.violation.columns())
    system, limits = base.system, point.found.limits
    in_base = base.overloads(base.dispatch(point.optimum.x), base.network.limits.rating)
    overloaded = np.flatnonzero((in_base > 10 * LISTED) & system.terms.is_go)
    rating, rows = base.network.limits.rating[overloaded], system.grid.branch_row[overloaded]
    outage, limit, excess = (limits[name][limits["excess"] > LISTED] for name in ("item", "limit", "excess"))
    kind, element, bound, unit = _described(system, outage, limit)
    value = bound + _SIGN[kind] * excess * unit
    value = np.where(kind == tables.FLOW, 100 * value / np.where(kind == tables.FLOW, bound, 1.0), value)
    return RemainingViolations(
        np.append(np.zeros(len(rows), np.int64), outage + 1),
        KINDS[np.append(np.full(len(rows), tables.FLOW), kind)],
        np.append(rows + 1, element),
        np.append(100 + 100 * in_base[overloaded] / rating, value),
        np.append(np.full(len(rows), 100.0), np.where(kind == tables.FLOW, 100.0, bound)),
    )


def _totals(system: SecureSystem, point: Point) -> Columns:
    """What is left of each outage by its own power flow."""
    (rows, limits), count = point.found, system.outages.size
    kind, excess = system.kinds(limits["limit"])[0], limits["excess"] * (limits["excess"] > LISTED)
    status, reason = np.zeros(count, np.int64), texts("")[np.zeros(count, int)]
    status[rows["item"]], imbalance = rows["status"], sum_by(rows["item"], rows["imbalance"], count)
    by_kind = sum_by(limits["item"] * tables.KINDS + kind, excess, count * tables.KINDS).reshape(-1, tables.KINDS)
    broken = by_kind.any(axis=1)
    reason[broken] = _REASONS[by_kind[broken].argmax(axis=1)]
    lacks = imbalance > _LEAST_IMBALANCE
    reason[lacks & ((imbalance > by_kind.max(axis=1)) | (not system.terms.is_go))] = "imbalance"
    reason[status == tables.FAILED], reason[status == tables.BLACKOUT] = "no_solution", "blackout"
    reason[system.outages.is_refused] = "refused"
    return {
        "reason": reason,
        "penalty": sum_by(rows["item"], rows["score"], count) * system.weight,
        "overload_mva": by_kind[:, tables.FLOW] * system.base_mva,
        "vm_violation_pu": by_kind[:, tables.VM_MIN] + by_kind[:, tables.VM_MAX],
        "imbalance_mva": imbalance * lacks * system.base_mva,
        "pickup_mw": sum_by(rows["item"], rows["pickup"], count) * system.base_mva,
    }


def outages(system: SecureSystem, first: Point, best: Point) -> SecuredOutages:
    """A row for each outage. The screen has the last word on which are secure."""
    before, columns = _totals(system, first), _totals(system, best)
    lost_load = system.splits.lost_load_mw(system.case)
    if screen := best.screen:
        columns["reason"], lost_load = _screened(screen, columns["reason"]), screen.outage.lost_load_mw
    return SecuredOutages.of(
        columns
        | {"name": system.outages.name.copy(), "secure": columns["reason"] == "", "lost_load_mw": lost_load}
        | {"secure_before": before["reason"] == "", "overload_before_mva": before["overload_mva"]}
        | {"vm_violation_before_pu": before["vm_violation_pu"]}
    )


def _screened(screen: ScreenResult, own: np.ndarray) -> np.ndarray:
    reason, listed = texts("")[np.zeros(len(own), int)], screen.violation
    for kind, word in list(zip(KINDS, _REASONS, strict=True))[::-1]:
        reason[listed.outage[(listed.kind == kind) & (listed.outage > 0)] - 1] = word
    agrees = (reason != "") & np.isin(own, list(_REASONS))
    reason[agrees] = own[agrees]
    unsolved = flagged(screen)[0]
    reason[unsolved] = np.where(np.isin(own, ["blackout", "refused"]), own, "no_solution")[unsolved]
    return reason


def _netted(system: SecureSystem, active: Pairs) -> Pairs:
    """Where an island has no room either way, both its limits are active, and only their difference is a price."""
    kind, place = system.kinds(active.limit)
    key, is_reserve = active.outage * len(system.plant.slack) + place, kind >= tables.P_MIN
    _, which = np.unique(key[is_reserve], return_inverse=True)
    multiplier, sign = active.multiplier.copy(), _SIGN[kind[is_reserve]]
    net = sign * sum_by(which, sign * multiplier[is_reserve], 0)[which]
    multiplier[is_reserve] = net * (net > 1e-3 * multiplier[is_reserve])
    return active._replace(multiplier=multiplier).only(multiplier > 0)


def binding(base: BaseCase, point: Point) -> BindingPairs:
    """The base case's limits, and then the pairs of outage and limit."""
    optimum, names, items = point.optimum, LimitNames(base.problem), base.items(point.optimum.x)
    room = np.where(optimum.item > 0, names.upper - items, items - names.lower)
    holds = (np.abs(optimum.item) * optimum.scale > np.maximum(room, 1e-6)) & (room < 1e-3)
    own = names.table(np.flatnonzero(holds & names.shown), optimum.item)
    outage, limit, multiplier = _netted(base.system, point.active)
    kind, element, bound, unit = _described(base.system, outage, limit)
    columns = {"item": outage + 1, "kind": _BINDING_KINDS[kind], "element": element, "limit": bound}
    found = joined(
        [columns | {"shadow_price": multiplier / unit}, own.columns() | {"item": np.zeros(len(own), np.int64)}]
    )
    return BindingPairs.of(found | {"outage": found["item"]})


def moves(system: SecureSystem, point: Point) -> OutageMoves:
    """Each outage's recourse."""
    grid, rows = system.grid, point.found.outages
    outage = rows["item"].repeat([len(own.moved) for own in rows["memory"]])
    moved = np.concatenate([outage[:0], *(own.moved for own in rows["memory"])])
    change = np.concatenate([np.empty(0), *(own.move for own in rows["memory"])]) * system.base_mva
    kinds = np.append(np.tile([0, 1], grid.size), np.repeat([2, 3], [len(system.plant.shunts), len(system.gen_row)]))
    elements = np.concatenate([grid.bus_id(slice(None)).repeat(2), system.devices.shunt.element, system.gen_row + 1])
    kept, words = np.abs(change) > LISTED, texts("imbalance_p", "imbalance_q", "shunt", "gen_p")
    return OutageMoves(outage[kept] + 1, words[kinds[moved[kept]]], elements[moved[kept]], change[kept])


def redispatch(base: BaseCase, first: Point, found: opf_report.OperatingPoint) -> Redispatch:
    """What security changes at each unit."""
    plain, gen = operating_point(base, first.optimum), found.gen
    rise = (found.bus.vm_pu - plain.bus.vm_pu)[find_buses(found.bus.id, gen.bus)]
    return Redispatch(gen.p_mw - plain.gen.p_mw, np.where(gen.running, rise, 0.0))


def diagnosis(table: SecuredOutages, violation: RemainingViolations) -> str:
    """What is not secure, in words."""
    parts = []
    if in_base := np.count_nonzero(violation.outage == 0):
        parts.append(f"The base case breaks {in_base} {'limit' if in_base == 1 else 'limits'}.")
    if not table.secure.all():
        worst = np.flatnonzero(~table.secure)
        worst = worst[np.argsort(-table.penalty[worst], kind="stable")]
        named = some([f"{table.name[k]} ({table.reason[k]})" for k in worst], 3)
        parts.append(f"{len(worst)} of {len(table)} outages {'is' if len(worst) == 1 else 'are'} not secure: {named}.")
    return " ".join(parts)
