"""A pool-bilateral market (F. Cortiano, master's dissertation, UFPR, 2006): its dispatch, and who uses the network.

`contract` and `users` say who owns what. `problem` is the dispatch, to which `complete` adds a circuit for each user,
and `tie_break` makes its split unique. `shares` divides flows, losses and costs, with the solves of `impedance`.
"""

from .allocation import Allocation
from .contract import Contract
from .dispatch import MarketDispatch
from .result import AllocationResult, MarketResult

__all__ = ["Allocation", "AllocationResult", "Contract", "MarketDispatch", "MarketResult"]
