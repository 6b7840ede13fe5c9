"""The operating limits that power flow and screening check."""

import numpy as np

from .. import options
from ..errors import InputError
from ..network.grid import Grid, ratings
from ..table import Floats, texts
from .result import Violations

KINDS = texts("overload", "undervoltage", "overvoltage", "q_min", "q_max", "p_min", "p_max")
SIGN = np.array([1.0, -1.0, 1.0, -1.0, 1.0, -1.0, 1.0])  # 1 for an upper limit

# A value counts as a breach only this far past its limit, in the kind's own unit, so that one on its limit does not.
MARGIN = np.array([1e-6, 1e-7, 1e-7, 1e-4, 1e-4, 1e-4, 1e-4])


class Bounds:
    """Limits by the network's own rows. NaN or infinity means none."""

    def __init__(self, grid: Grid, rating: str, vm_min_pu: float | None, vm_max_pu: float | None) -> None:
        net = grid.net
        rating = options.choice("rating", rating.upper() if isinstance(rating, str) else rating, ("A", "B", "C"))
        self.rating_mva = ratings(net, rating)
        self.vm_min = _band(net.bus.vm_min_pu, "vm_min_pu", vm_min_pu)
        self.vm_max = _band(np.where(net.bus.vm_max_pu > 0, net.bus.vm_max_pu, np.inf), "vm_max_pu", vm_max_pu)
        if vm_min_pu is not None and vm_max_pu is not None and vm_min_pu >= vm_max_pu:
            raise InputError(f"vm_min_pu ({vm_min_pu}) must be below vm_max_pu ({vm_max_pu})")
        self.q_min, self.q_max = np.full((2, len(net.bus)), np.nan)
        rows = grid.bus_row[grid.gen_bus]
        self.q_min[rows] = grid.bus_total(net.gen.q_min_mvar)[grid.gen_bus] * net.base_mva
        self.q_max[rows] = grid.bus_total(net.gen.q_max_mvar)[grid.gen_bus] * net.base_mva

        self.notes = []
        rated = np.isfinite(self.rating_mva[grid.branch_row])
        unset = rated & (getattr(net.branch, f"rate_{rating.lower()}_mva")[grid.branch_row] == 0)
        if not rated.any():
            self.notes.append("no branch has a rating, so no overload can be found")
        elif unset.any():
            self.notes.append(f"{unset.sum()} branch(es) have no rating {rating}, and are held to rating A")

        # Every check side by side, in the order of KINDS, so that one comparison finds all breaches.
        idle, gen_rows = np.where(grid.topology.running, 0.0, np.nan), np.arange(len(net.gen)) + 1
        limits = [np.full(len(net.branch), 100.0), self.vm_min, self.vm_max, self.q_min, self.q_max]
        limits += [net.gen.p_min_mw + idle, net.gen.p_max_mw + idle]
        self._kind = np.repeat(np.arange(len(KINDS)), [len(limit) for limit in limits])
        self._element = np.concatenate([np.arange(len(net.branch)) + 1, *[net.bus.id] * 4, gen_rows, gen_rows])
        self._limit, self._sign = np.concatenate(limits), SIGN[self._kind]
        self._breach = self._sign * self._limit + MARGIN[self._kind]

    def violations(self, loading_pct: Floats, vm_pu: Floats, bus_q_mvar: Floats, gen_p_mw: Floats) -> Violations:
        """The limits that these values breach."""
        value = np.concatenate([loading_pct, vm_pu, vm_pu, bus_q_mvar, bus_q_mvar, gen_p_mw, gen_p_mw])
        rows = (value * self._sign > self._breach).nonzero()[0]
        return Violations(KINDS[self._kind[rows]], self._element[rows], value[rows], self._limit[rows])


def _band(own: Floats, name: str, value: float | None) -> Floats:
    return own if value is None else np.full(len(own), options.positive(name, value, or_zero=True))
