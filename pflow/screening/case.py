"""The power flow that outages and scenarios start from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.iteration import MISMATCH
from ..network.model import Network, bus_rows, row_indices
from ..powerflow.fallbacks import Attempt, Fallbacks
from ..powerflow.result import PowerFlowResult
from ..studies.power_flow import PowerFlow
from ..table import Bools, Complexes


@dataclass(frozen=True)
class Conditions:
    """The options that screens and batches share."""

    start: str | PowerFlowResult
    tol: float
    q_limits: bool
    rating: str
    vm_min_pu: float | None
    vm_max_pu: float | None
    monitor_branches: Bools  # by row
    monitor_buses: Bools


def monitored(net: Network, branches: Any, buses: Any) -> tuple[Bools, Bools]:
    """The last two `Conditions`, from the user's numbers."""
    if not isinstance(net, Network):
        raise InputError(f"a study takes a Network, such as pflow.load returns; got {type(net).__name__}")
    of_branches, of_buses = np.full(len(net.branch), branches is None), np.full(len(net.bus), buses is None)
    if branches is not None:
        of_branches[row_indices("branch", branches, len(net.branch))] = True
    if buses is not None:
        of_buses[bus_rows(net, buses)] = True
    return of_branches, of_buses


class ScreenCase:
    """A network that is ready to be solved under some conditions. It pickles as those two."""

    def __init__(
        self, net: Network, conditions: Conditions, start: PowerFlowResult | None = None, method: str = "auto"
    ) -> None:
        self.net, self.conditions = net, conditions
        options = {name: getattr(conditions, name) for name in ("tol", "q_limits", "rating", "vm_min_pu", "vm_max_pu")}
        self.flow = flow = PowerFlow(net, method=method, start=start or conditions.start, **options)
        self.grid, self.case, self.bounds, self.settings = flow._grid, flow._case, flow._bounds, flow._settings

    def __reduce__(self) -> tuple[Any, ...]:
        return ScreenCase, (self.net, self.conditions)

    def retry(self, all_fallbacks: bool) -> "Ending":
        """Solve from a start that is known to be near."""
        route = Fallbacks(self.case, self.flow._space, self.settings)
        return Ending(route.retry(self.flow._start, all_fallbacks), route.attempts)


class Ending:
    """How a power flow ended that was solved outside the lanes."""

    def __init__(self, final: Attempt, attempts: list[Attempt]) -> None:
        self.method, self.status, self.point = final.method, final.status, final.point
        self.iterations = sum(attempt.point.iterations for attempt in attempts)
        self.mismatch = float(final.point.work.history[final.point.iterations, MISMATCH])


class Solution:
    """A case that has been through the whole ladder, and may have failed. Its islands form one point."""

    def __init__(self, case: ScreenCase) -> None:
        outcomes = case.flow._outcomes()
        self.case, self.grid = case, case.grid
        self.result = case.flow._reporter.result(outcomes)
        self.point = case.flow._joint_point(outcomes)
        self.v: Complexes = self.point.v
        self.method = outcomes[-1].final.method

    def near(self, net: Network, method: str = "auto") -> ScreenCase:
        """Another network under the same conditions, which starts from this solution if there is one."""
        return ScreenCase(net, self.case.conditions, self.result if self.result.converged else None, method)
