"""Pictures of results, as Matplotlib figures. They need the `plot` extra."""

from .comparison import performance_profile
from .continuation import curves
from .histories import convergence
from .market import market_shares, user_voltages
from .optimal import fronts, optimal_curve, optimal_dispatch
from .plan import day
from .profile import buses
from .rankings import margins, outages, scenarios

__all__ = [
    "buses",
    "convergence",
    "curves",
    "day",
    "fronts",
    "margins",
    "market_shares",
    "optimal_curve",
    "optimal_dispatch",
    "outages",
    "performance_profile",
    "scenarios",
    "user_voltages",
]
