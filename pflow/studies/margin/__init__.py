"""The loading margin under every outage."""

from .result import MarginScreenResult
from .study import MarginScreen

__all__ = ["MarginScreen", "MarginScreenResult"]
