"""The DC model: lossless branches with P = (θ_from - θ_to - shift)/(x·tap)."""

import numpy as np

from ..kernels.admittance import add_laplacian
from ..kernels.decoupled import place_matrices
from ..kernels.equations import System
from ..kernels.graph import accumulate_along
from ..table import Complexes, Floats, sum_by
from .linear import Factor
from .problem import Problem

_TIE_ROUNDS = 3  # each cuts the drop across ties by the ratio of their stand-in reactance to the grid's


def wrapped(angle: Floats) -> Floats:
    """The same angles between -π and π."""
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))


def inverse_reactance(series: Complexes) -> Floats:
    """1/x of each series admittance. A branch with next to no reactance counts with 1/|z|."""
    g, b = series.real, series.imag
    square = g * g + b * b
    return square / np.where(np.abs(b) > 1e-6 * np.abs(g), -b, np.sqrt(square))


def laplacian(problem: Problem, weight: Floats) -> Floats:
    """The weighted Laplacian of the closed branches, on the pattern of Ybus."""
    value = np.zeros(len(problem.ybus.value))
    add_laplacian(problem.links.entry, weight * problem.closed, value)
    return value


def tree_angles(problem: Problem, drop: Floats) -> Floats:
    """Angles that start from each island's reference and fall by `drop` along the branches of the spanning forest."""
    angle = problem.angle.copy()
    accumulate_along(problem.forest, problem.links.ends, drop, angle)
    return angle


class DcModel:
    """The factorised DC model of a problem."""

    def __init__(self, problem: Problem) -> None:
        grid = problem.grid
        (self.start, self.end), self.ties = problem.links.ends.T, problem.closed_ties
        self.susceptance = inverse_reactance(grid.series) / grid.tap * problem.closed
        # Shifts count modulo 360 degrees, so the tree takes them first and each other branch keeps what is left over.
        self.offset = tree_angles(problem, grid.shift)
        self.offset[problem.references] += wrapped(problem.angle - self.offset)[problem.references]
        self.offset_drop = wrapped(self.offset[self.start] - self.offset[self.end] - grid.shift)
        self.free = problem.free * [1.0, 0.0]
        system = System(problem.ybus, problem.injection, grid.vm_set, self.free)
        matrix = laplacian(problem, self.susceptance)
        self.factor = Factor(grid.pattern)
        self.factor.factorise(lambda blocks: place_matrices(system, matrix, matrix, blocks))

    @staticmethod
    def of(problem: Problem) -> "DcModel":
        """The problem's model, prepared once."""
        if "dc" not in problem.cache:
            problem.cache["dc"] = DcModel(problem)
        return problem.cache["dc"]

    def solve(self, injection: Floats) -> tuple[Floats, Floats]:
        """The bus angles and the branch flows. A shift in each tie makes up for the drop across its stand-in."""
        drop = self.offset_drop.copy()
        for _ in range(1 + _TIE_ROUNDS * (len(self.ties) > 0)):
            angle = self.factor.solve((injection - self.outflow(self.susceptance * drop))[:, None] * self.free)[:, 0]
            across = drop + angle[self.start] - angle[self.end]
            drop[self.ties] = self.offset_drop[self.ties] + across[self.ties]
        return self.offset + angle, self.susceptance * across

    def outflow(self, flow: Floats) -> Floats:
        """What leaves each bus."""
        return sum_by(self.start, flow, len(self.free)) - sum_by(self.end, flow, len(self.free))


def end_losses(problem: Problem) -> Floats:
    """What the shunts at the from and to end of each branch take at 1 pu."""
    shunt = problem.grid.end_shunt
    return np.zeros((len(problem.closed), 2)) if shunt is None else shunt.real * problem.closed[:, None]


def shunt_losses(problem: Problem) -> Floats:
    """What all the shunts at each bus take at 1 pu."""
    grid = problem.grid
    return grid.shunt.real + sum_by(problem.links.ends.ravel(), end_losses(problem).ravel(), grid.size)


def dc_injection(problem: Problem) -> Floats:
    """The scheduled active power, less what shunts take. Shunts and loads are all at 1 pu."""
    return problem.injection.real - shunt_losses(problem)
