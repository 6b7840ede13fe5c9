"""The simplified dispatch: an optimal power flow whose generation is split among the users.

A unit with several users gets an unknown for each one's part, and an equality that ties the parts to its output. A
weighted contract gets an unknown for its deviation, tied to its parts. So the objective's Hessian stays diagonal.
"""

import numpy as np

from ...interior_point.problem import Values
from ...opf import objectives, starts
from ...opf.layout import Items, Layout, term
from ...opf.objectives import Objective
from ...opf.zero_impedance import model_of
from ...table import Floats, Ints
from .users import Users

OBJECTIVES = ("cost", "losses", "deviation")

# Parts can be swapped round a cycle of users and units at no cost. This curvature, which enters the Newton matrix and
# not the objective, keeps the matrix regular in those directions.
_CURVATURE = 1e-7
_FLAT_CURVATURE = 1e-4  # likewise for every unknown, if only deviations count: then whole dispatches cost the same
_LARGEST_WEIGHT = 100.0  # as the solver sees it, where no gradient at the start tells the objective's scale


class Simplified:
    """Implements `interior_point.problem.Problem`. `part` holds the unknowns of each pair's P and Q, as 2 x pairs."""

    def __init__(self, layout: Layout, users: Users, objective: str, loss_weight: float, branch_limits: bool) -> None:
        self.layout, self.users = layout, users
        self.output = np.array([layout.p, layout.q])
        self.floor = np.minimum(layout.lower[self.output], 0.0)  # under each user's part of a unit
        central = _central(layout, objective, loss_weight)
        self.lifted = None if branch_limits else _lift_branch_limits(layout)
        self.part, self.shared = self._add_parts()
        deviation, weight = self._add_deviations()

        coefficients = np.zeros((max(len(central.coefficients), 3), len(central.unknown) + len(deviation)))
        coefficients[: len(central.coefficients), : len(central.unknown)] = central.coefficients
        coefficients[2, len(central.unknown) :] = weight / 2
        flat = not central.coefficients[1:].any()
        factor = float(weight.max()) / _LARGEST_WEIGHT if flat and len(weight) else 1.0
        self.model = model_of(layout, Objective(np.append(central.unknown, deviation), coefficients / factor, factor))
        inner = self.model.structure
        self._free = np.arange(inner.unknowns) if flat else self.part[:, self.shared].ravel()
        self._curvature = _FLAT_CURVATURE if flat else _CURVATURE
        self.structure = inner._replace(
            hessian_row=np.append(self._free, inner.hessian_row),
            hessian_column=np.append(self._free, inner.hessian_column),
        )

    def _add_parts(self) -> tuple[Ints, Ints]:
        """A unit's equalities join the group of its last part, since its own output may be fixed."""
        layout, users = self.layout, self.users
        part, shared = self.output[:, users.pair_unit], np.flatnonzero(users.sharers[users.pair_unit] > 1)
        unit, none = users.pair_unit[shared], np.full(len(shared), np.inf)
        part[:, shared] = layout.add(*(Items("part", unit, floor[unit], none) for floor in self.floor))
        for output, parts in zip(self.output, part[:, shared], strict=True):
            idle = ((layout.lower[output] == 0) & (layout.upper[output] == 0))[unit]
            layout.fix(parts[idle], 0.0)
            units, place = np.unique(unit[~idle], return_inverse=True)
            equality, group = layout.equalities.new(len(units)), np.zeros(len(units), np.int64)
            np.maximum.at(group, place, layout.group[parts[~idle]])
            layout.equalities.terms += [term(equality, output[units], -1), term(equality[place], parts[~idle], 1)]
            layout.equality_group = np.append(layout.equality_group, group)
        return part, shared

    def _add_deviations(self) -> tuple[Ints, Floats]:
        """Each is what a contract generates less its load. The load is an unknown too, fixed at its value."""
        layout, users = self.layout, self.users
        kind, user = np.nonzero(users.weight)
        total = users.load.sum(axis=1)
        load, none = np.array([total.real, total.imag])[kind, user], np.full(len(user), np.inf)
        deviation, fixed = layout.add(Items("deviation", user, -none, none), Items("contract", user, load, load))
        _, first, same = np.unique(user, return_index=True, return_inverse=True)
        layout.group[deviation] = layout.group[deviation[first]][same]  # a contract's P and Q fill one block
        equality = np.full(users.weight.shape, -1)
        equality[kind, user] = own = layout.equalities.new(len(user))
        of_pair = equality[:, users.pair_user]
        layout.equalities.terms += [
            term(own, deviation, -1),
            term(own, fixed, -1),
            term(of_pair[of_pair >= 0], self.part[of_pair >= 0], 1),
        ]
        layout.equality_group = np.append(layout.equality_group, layout.group[deviation])
        self._deviation = deviation
        return deviation, users.weight[kind, user]

    def start(self) -> Floats:
        """The optimal power flow's start, with each unit shared equally and no deviation."""
        x, unit = starts.smoothed(self.layout), self.users.pair_unit
        x[self.part] = x[self.output[:, unit]] / self.users.sharers[unit]
        x[self._deviation] = 0.0
        return x

    def prices(self, multipliers: Floats) -> Floats:
        """Those of the equalities' multipliers that price each bus's P and Q."""
        return self.model.prices(multipliers)

    def evaluate(self, x: Floats, out: Values) -> float:
        return self.model.evaluate(x, out)

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        out[: len(self._free)] = self._curvature
        self.model.hessian(x, by_objective, by_equality, by_row, out[len(self._free) :])


def _central(layout: Layout, objective: str, loss_weight: float) -> Objective:
    """What is minimised beside the deviations, in $/h."""
    if objective == "cost":
        return objectives.cost(layout)
    layout.add_network_limits()
    price = loss_weight * layout.grid.net.base_mva if objective == "losses" else 0.0
    return Objective(layout.p, np.outer([0.0, price], np.ones(len(layout.p))))


def _lift_branch_limits(layout: Layout) -> Items:
    """Take the ratings and the limits on angle differences out of a layout, and return the latter."""
    layout.rating = np.full(len(layout.rating), np.nan)
    place = [items.kind for items in layout.row_items].index("angle_difference")
    angles = layout.row_items[place]
    layout.row_items[place] = angles._replace(lower=angles.lower - np.inf, upper=angles.upper + np.inf)
    return angles
