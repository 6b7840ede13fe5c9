"""Equipment by its identifier: finding it, and taking it out of service."""

import dataclasses
from collections.abc import Iterable
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import InputError
from ..table import Bools
from .identifiers import IDENTIFIED
from .model import Network
from .tables import ISOLATED

# The tables that describe bus totals and branch rows further. No solver needs them.
DETAIL_TABLES = (*(name for name in IDENTIFIED if name not in ("gen", "branch")), "correction")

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


def leaving(net: Network, ids: Iterable[str]) -> dict[str, Bools]:
    """For each table with identifiers, a mask of the rows that go out of service with this equipment.

    A transformer takes all its branches, and a winding or a switch takes its own. A converter takes its link, and a
    link all its converters. Those, and SVCs, take the generator rows that stand for them.
    """
    out = {name: np.zeros(len(getattr(net, name)), dtype=bool) for name in IDENTIFIED}
    for id in [ids] if isinstance(ids, str) else ids:
        name, row = find(net, id)
        out[name][row] = True
    out["winding"] |= out["transformer"][net.winding.transformer - 1]
    out["link"][net.converter.link[out["converter"]] - 1] = True
    out["converter"] = out["link"][net.converter.link - 1]
    for name, target in (("winding", "branch"), ("switch", "branch"), ("converter", "gen"), ("svc", "gen")):
        rows = getattr(getattr(net, name), target)[out[name]]
        out[target][rows[rows > 0] - 1] = True
    return out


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


def flattened(net: Network) -> Network:
    """The same totals, rows and controls without the `DETAIL_TABLES`. Emptying those by `replace` moves totals."""
    if not any(len(getattr(net, name)) for name in DETAIL_TABLES):
        return net
    return dataclasses.replace(net, **{name: type(getattr(net, name))() for name in DETAIL_TABLES})
