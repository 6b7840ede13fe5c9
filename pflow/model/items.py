"""The loads, static generators, shunts, SVCs and converters of a network, with what they add to their buses."""

from functools import cached_property

import numpy as np

from ..network.model import Network
from ..network.totals import contribution
from ..table import Bools, Ints, Texts
from .totals import BusTotals

ITEM_TABLES = ("load", "static_gen", "shunt", "svc", "converter")


class Items:
    """The rows of `ITEM_TABLES`, one table after the other. An item that is out of service adds nothing."""

    def __init__(self, net: Network) -> None:
        self._net, sizes = net, [len(getattr(net, table)) for table in ITEM_TABLES]
        self._first = dict(zip(ITEM_TABLES, np.cumsum([0, *sizes[:-1]]).tolist(), strict=True))
        self._table = np.repeat(np.arange(len(sizes)), sizes)
        parts = [contribution(net, table) for table in ITEM_TABLES]
        self.bus: Ints = np.concatenate([part.bus for part in parts])  # rows of the bus table
        self.on: Bools = np.concatenate([part.on for part in parts])
        self.totals = BusTotals.stacked([BusTotals.of_items(net, table) for table in ITEM_TABLES], sizes)

    @cached_property
    def id(self) -> Texts:
        """Their identifiers."""
        return np.concatenate([getattr(self._net, table).id for table in ITEM_TABLES])

    def of_rows(self, table: str, rows: Ints) -> Ints:
        """The items that some rows of a table are."""
        return self._first[table] + rows

    def are_in(self, *tables: str) -> Bools:
        """Which items are rows of these tables."""
        return np.isin(self._table, [ITEM_TABLES.index(table) for table in tables])

    def named(self, ids: Texts) -> Ints:
        """The item that has each identifier, or -1."""
        place = {id: k for k, id in enumerate(self.id.tolist())}
        return np.array([place.get(id, -1) for id in ids.tolist()], np.int64)
