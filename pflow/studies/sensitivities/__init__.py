"""How flows, voltages and losses move with injections, phase shifts and outages, and how far a transfer can go."""

from .result import LabelledMatrix, SensitivityResult, TransferResult
from .study import Sensitivities

__all__ = ["LabelledMatrix", "Sensitivities", "SensitivityResult", "TransferResult"]
