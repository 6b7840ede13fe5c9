"""Pictures of results, as Matplotlib figures. They need the `plot` extra."""

from .continuation import curves as curves
from .market import *  # noqa: F403
from .optimal import *  # noqa: F403
from .plan import *  # noqa: F403
