"""The operating limits that power flow and screening check."""

import numpy as np

from .. import options
from ..errors import InputError
from ..table import Floats, texts
from ..violations import VIOLATION_KINDS
from .grid import Grid, ratings

KINDS = texts(*VIOLATION_KINDS)
SIGN = np.array([kind.sign for kind in VIOLATION_KINDS.values()])  # 1 for an upper limit
LEAST_BREACH_MVAR = 1e-4


def margins(tol_mva: float) -> Floats:
    """How far past its limit a value of each kind must be to count as a breach, so that one on its limit does not."""
    mvar = max(LEAST_BREACH_MVAR, 2 * tol_mva)  # a bus that is held at a reactive limit stands off it by its mismatch
    return np.array([1e-6, 1e-7, 1e-7, mvar, mvar, 1e-4, 1e-4])


class Monitor:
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


def _band(own: Floats, name: str, value: float | None) -> Floats:
    return own if value is None else np.full(len(own), options.positive(name, value, or_zero=True))
