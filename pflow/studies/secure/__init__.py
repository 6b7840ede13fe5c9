"""The cheapest dispatch that survives a list of outages.

`terms` holds the checked options. `system` and `edits` prepare the grid and its outages for `kernels.secure`, and
`responses` and `passes` take outages through those kernels. `master` is the optimal power flow of `base_case` with the
cuts that `choice` picks, within the box of `trust`. It also holds the outages of `embedding`, the margins for `rises`,
and the penalty on `stranded` buses. `points` scores a dispatch, and `search` alternates between the two sides on the
loop of `studies.filtering`. `report` and `states` turn the best point into the `result`.
"""

from .result import SecureOptimalPowerFlowResult
from .study import SecureOptimalPowerFlow

__all__ = ["SecureOptimalPowerFlow", "SecureOptimalPowerFlowResult"]
