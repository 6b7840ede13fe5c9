"""Opening the result that a study left in a folder."""

import os
from importlib import import_module
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io import archive
from ..io.folder import RESULT, read_manifest

# The results that a folder may hold, and their modules. Only the one that is wanted is imported.
_MODULES = {
    "PowerFlowResult": "..powerflow.result",
    "ScreenResult": "..screening.result",
    "BatchResult": "..screening.scenario_results",
    "ScenarioScreenResult": "..screening.scenario_results",
    "ContinuationResult": "..continuation.result",
    "OptimalPowerFlowResult": "..opf.result",
    "MarginScreenResult": ".margin",
    "CompensationResult": ".compensation",
    "ClosestCollapseResult": ".collapse",
    "OptimalContinuationResult": ".optimal_continuation",
    "ParetoResult": ".optimal_continuation",
    "SensitivityResult": ".sensitivities",
    "TransferResult": ".sensitivities",
    "SecureOptimalPowerFlowResult": ".secure",
    "PlanResult": ".planning",
    "ComparisonResult": ".comparison",
    "DiffResult": ".diff",
    "MarketResult": ".market",
    "AllocationResult": ".market",
}


def load_result(folder: str | os.PathLike[str]) -> Any:
    """Open the result that a study wrote with `out=folder`, or a command with `--out FOLDER`."""
    path = Path(folder)
    name = str(read_manifest(path)["result"])
    if not (path / RESULT).exists():
        raise InputError(f"{path} holds a study that is not finished; run it again with resume")
    if name not in _MODULES:
        raise InputError(f"{path} holds a {name}, which this pflow does not know; upgrade pflow")
    return archive.read(path / RESULT, getattr(import_module(_MODULES[name], __package__), name))
