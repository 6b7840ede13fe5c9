"""Equipment by its identifier: finding it, and taking it out of service."""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import InputError
from ..lists import Lists
from ..table import Bools, Ints
from .identifiers import IDENTIFIED
from .model import Network
from .tables import ISOLATED, REFERENCE

# The tables that describe bus totals and branch rows further. No solver needs them.
DETAIL_TABLES = (
    *(name for name in IDENTIFIED if name not in ("gen", "branch")),
    *("correction", "tap_table", "limit", "capability"),
)

Owned = tuple[Ints, Ints]  # some rows of a table, each after the number of the outage that owns it

_PLACES: WeakKeyDictionary[Network, dict[str, tuple[str, int]]] = WeakKeyDictionary()


def places(net: Network) -> dict[str, tuple[str, int]]:
    """The table and the row, from 0, of every identifier."""
    if net not in _PLACES:
        _PLACES[net] = {id: (name, row) for name in IDENTIFIED for row, id in enumerate(getattr(net, name).id.tolist())}
    return _PLACES[net]


def find(net: Network, id: str) -> tuple[str, int]:
    """The name of the table that has this identifier, and its row from 0."""
    if not isinstance(id, str):
        raise InputError(f"equipment is named by its id, which is text such as 'branch 4-9:1'; got {id!r:.80}")
    if id not in places(net):
        near = _near(id, places(net))
        hint = f"; did you mean {' or '.join(map(repr, near))}?" if near else "; each table lists its own in `id`"
        raise InputError(f"{net.name} has no equipment {id!r:.80}{hint}")
    return places(net)[id]


def _near(id: str, known: Iterable[str]) -> list[str]:
    """Those at the same buses, in either order, or else those that are spelt most alike."""
    from difflib import get_close_matches

    word, _, buses = " ".join(id.lower().split()).partition(":")[0].rpartition(" ")
    starts = tuple(f"{word} {'-'.join(order)}:" for order in (buses.split("-"), buses.split("-")[::-1]))
    return [other for other in known if other.startswith(starts)][:3] or get_close_matches(id[:80], known, 3)


def star_points(net: Network) -> Bools:
    """The bus rows that are the star points of three-winding transformers, and so no real buses."""
    stars = net.transformer.star_bus
    return np.isin(net.bus.id, stars[stars != 0])


def sources(net: Network, gen_bus: Ints) -> Bools:
    """The generator rows that can feed an island. `gen_bus` holds their bus rows.

    A row that only stands for the voltage control of a converter, an SVC or an equivalent cannot, unless the network
    makes its bus a reference and has no real unit there.
    """
    real = net.gen.technology != "equivalent"
    for rows in filter(len, (net.svc.gen, net.converter.gen)):
        real[rows[rows > 0] - 1] = False
    if np.count_nonzero(real) == len(real):
        return real
    return real | ((net.bus.type[gen_bus] == REFERENCE) & ~np.isin(gen_bus, gen_bus[real]))


def leaving_each(net: Network, named: dict[str, Owned]) -> dict[str, Owned]:
    """For each table with identifiers, the rows that go out of service with those that several outages name.

    A transformer takes all its branches, and a winding or a switch takes its own. A converter takes its link, and a
    link all its converters. Those, and SVCs, take the generator rows that stand for them.
    """
    out = dict.fromkeys(IDENTIFIED, (np.empty(0, np.int64), np.empty(0, np.int64))) | named

    def add(name: str, owner: Ints, rows: Ints) -> None:
        out[name] = np.append(out[name][0], owner[rows >= 0]), np.append(out[name][1], rows[rows >= 0])

    def add_referred(name: str, target: str) -> None:
        add(target, out[name][0], getattr(getattr(net, name), target)[out[name][1]] - 1)

    add_referred("converter", "link")
    for whole, part in (("transformer", "winding"), ("link", "converter")):
        of_whole = getattr(getattr(net, part), whole) - 1
        place, rows = Lists.of(of_whole, np.arange(len(of_whole)), len(getattr(net, whole))).gather(out[whole][1])
        add(part, out[whole][0][place], rows)
    for name, target in (("winding", "branch"), ("switch", "branch"), ("converter", "gen"), ("svc", "gen")):
        add_referred(name, target)
    return out


def leaving(net: Network, ids: Iterable[str]) -> dict[str, Bools]:
    """The same for one outage of some equipment, as a mask of each table's rows."""
    named: dict[str, list[int]] = {}
    for id in [ids] if isinstance(ids, str) else ids:
        name, row = find(net, id)
        named.setdefault(name, []).append(row)
    out = leaving_each(net, {name: (np.zeros(len(rows), np.int64), np.array(rows)) for name, rows in named.items()})
    return {name: np.bincount(rows, minlength=len(getattr(net, name))) > 0 for name, (_, rows) in out.items()}


def switched_off(net: Network, ids: Iterable[str]) -> Network:
    """The network with this equipment, and all that is `leaving` with it, out of service."""
    out, parts = leaving(net, ids), {}
    for name in ("gen", "branch", "load", "static_gen", "shunt", "svc", "link", "converter"):
        if out[name].any():
            parts[name] = getattr(net, name).replace(in_service=getattr(net, name).in_service & ~out[name])
    stars = net.transformer.star_bus[out["transformer"]]
    if stars.any():
        parts["bus"] = net.bus.replace(type=np.where(np.isin(net.bus.id, stars[stars != 0]), ISOLATED, net.bus.type))
    return net.replace(**parts)
