"""A network that is edited and solved again and again.

`columns` holds the edits, `stepper` solves them in one kernel call, `result` builds its tables on first use, and
`study` turns to the full power flow for all that a step cannot do.
"""

from .study import Simulator

__all__ = ["Simulator"]
