"""The AC power flow and the N-1 screen of a PyPSA network, over its snapshots."""

from ...errors import optional

optional("pypsa", "pypsa")

from .studies import pf, screen  # noqa: E402

__all__ = ["pf", "screen"]
