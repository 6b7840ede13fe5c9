"""The DC model: lossless branches with P = (θ_from - θ_to - shift)/(x·tap)."""

import numpy as np

from ..kernels.admittance import add_laplacian
from ..kernels.decoupled import place_matrices
from ..kernels.equations import System
from ..kernels.graph import accumulate_along
from ..kernels.susceptances import inverse_reactances
from ..model.case import Case, per_case
from ..model.linear import Factor
from ..table import Complexes, Floats, sum_by

_STAND_IN_ROUNDS = 3  # each cuts the drop across a stand-in reactance by its ratio to the grid's reactances


def wrapped(angle: Floats) -> Floats:
    """The same angles between -π and π."""
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))


def inverse_reactance(series: Complexes) -> Floats:
    """1/x of each series admittance. A branch with next to no reactance counts with 1/|z|."""
    values = np.empty(len(series))
    inverse_reactances(series, values)
    return values


def susceptances(case: Case) -> Floats:
    """1/(x·tap) of each branch, and 0 for an open one."""
    return inverse_reactance(case.grid.series) / case.tap * case.closed


def laplacian(case: Case, weight: Floats) -> Floats:
    """The weighted Laplacian of the closed branches, on the pattern of Ybus."""
    value = np.zeros(len(case.ybus.value))
    add_laplacian(case.two_ports.entry, weight * case.closed, value)
    return value


def tree_angles(case: Case, drop: Floats) -> Floats:
    """Angles that start from each island's reference and fall by `drop` along the branches of the spanning forest."""
    angle = case.angle.copy()
    accumulate_along(case.forest, case.two_ports.ends, drop, angle)
    return angle


class DcModel:
    """The factorised DC model of a case."""

    def __init__(self, case: Case) -> None:
        grid = case.grid
        (self.start, self.end), self.zero_impedance = case.two_ports.ends.T, case.closed_zero_impedance
        self.susceptance = susceptances(case)
        # Shifts count modulo 360 degrees, so the tree takes them first and each other branch keeps what is left over.
        self.offset = tree_angles(case, case.shift)
        self.offset[case.references] += wrapped(case.angle - self.offset)[case.references]
        self.offset_drop = wrapped(self.offset[self.start] - self.offset[self.end] - case.shift)
        self.free = case.free * [1.0, 0.0]
        system = System(case.ybus, case.injection, case.vm_set, self.free)
        matrix = laplacian(case, self.susceptance)
        self.factor = Factor(grid.pattern)
        self.factor.factorise(lambda blocks: place_matrices(system, matrix, matrix, blocks))

    def solve(self, injection: Floats) -> tuple[Floats, Floats]:
        """The bus angles and the branch flows. A shift in each stand-in reactance makes up for the drop across it."""
        drop = self.offset_drop.copy()
        for _ in range(1 + _STAND_IN_ROUNDS * (len(self.zero_impedance) > 0)):
            angle = self.factor.solve((injection - self.outflow(self.susceptance * drop))[:, None] * self.free)[:, 0]
            across = drop + angle[self.start] - angle[self.end]
            drop[self.zero_impedance] = self.offset_drop[self.zero_impedance] + across[self.zero_impedance]
        return self.offset + angle, self.susceptance * across

    def outflow(self, flow: Floats) -> Floats:
        """What leaves each bus."""
        return sum_by(self.start, flow, len(self.free)) - sum_by(self.end, flow, len(self.free))


@per_case
def dc_model(case: Case) -> DcModel:
    """The case's model, factorised once."""
    return DcModel(case)


def end_losses(case: Case) -> Floats:
    """What the shunts at the from and to end of each branch take at 1 pu."""
    shunt = case.grid.end_shunt
    return np.zeros((len(case.closed), 2)) if shunt is None else shunt.real * case.closed[:, None]


def shunt_losses(case: Case) -> Floats:
    """What all the shunts at each bus take at 1 pu."""
    return case.shunt.real + sum_by(case.grid.ends.ravel(), end_losses(case).ravel(), case.grid.size)


def dc_injection(case: Case) -> Floats:
    """The scheduled active power, less what shunts take. Shunts and loads are all at 1 pu."""
    return case.injection.real - shunt_losses(case)
