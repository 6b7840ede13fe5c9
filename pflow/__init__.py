"""Fast, exact AC power-system analysis. Every study follows one pattern: `Study(network, options).solve()`."""

import importlib as _importlib
import os as _os
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# In a checkout, kernels/ and cases/ stand beside this package instead of inside it.
if not _os.path.isdir(_os.path.join(__path__[0], "kernels")):
    __path__.append(_os.path.dirname(__path__[0]))

# Names load on first use, so that a program pays only for the parts that it runs.
_PUBLIC = {
    "errors": ("InputError", "DataWarning"),
    "io.files": ("load", "save"),
    "network.model": ("Network",),
    "network.tables": (
        "Buses",
        "Generators",
        "Branches",
        "Costs",
        "TapChangers",
        "PhaseShifters",
        "SwitchedShunts",
        "Areas",
    ),
    "network.equipment_tables": (
        "Loads",
        "StaticGenerators",
        "Shunts",
        "Transformers",
        "Windings",
        "ImpedanceCorrections",
        "StaticVarCompensators",
        "Links",
        "Converters",
        "Switches",
        "TapTables",
        "BranchLimits",
        "CapabilityCurves",
    ),
    "studies.continuation": ("ContinuationPowerFlow",),
    "continuation.result": ("ContinuationResult",),
    "studies.margin": ("MarginScreen", "MarginScreenResult"),
    "studies.compensation": ("ReactiveCompensation", "CompensationResult"),
    "studies.collapse": ("ClosestCollapse", "ClosestCollapseResult"),
    "studies.optimal_continuation": (
        "OptimalContinuation",
        "OptimalContinuationResult",
        "ParetoContinuation",
        "ParetoResult",
    ),
    "studies.planning": ("ReactivePlanning", "PlanResult"),
    "studies.secure": ("SecureOptimalPowerFlow", "SecureOptimalPowerFlowResult"),
    "studies.market": ("Contract", "MarketDispatch", "MarketResult", "Allocation", "AllocationResult"),
    "studies.comparison": ("compare", "ComparisonResult"),
    "studies.diff": ("Diff", "DiffResult"),
    "io.interop": ("from_pypower", "to_pypower", "from_pandapower", "from_pypowsybl"),
    "studies.optimal_power_flow": ("OptimalPowerFlow",),
    "opf.result": ("OptimalPowerFlowResult",),
    "studies.power_flow": ("PowerFlow",),
    "powerflow.result": ("PowerFlowResult",),
    "network.outage": ("Outage",),
    "network.action": ("Action",),
    "network.remedy": ("Remedy",),
    "network.subsystem": ("Subsystem",),
    "network.watch": ("Watch", "Interface"),
    "network.bus_split": ("BusSplit",),
    "studies.sensitivities": ("Sensitivities", "SensitivityResult", "TransferResult", "LabelledMatrix"),
    "studies.simulator": ("Simulator",),
    "studies.screen": ("ContingencyScreen",),
    "studies.batch": ("ScenarioBatch", "ScenarioScreen"),
    "report.page": ("save_report",),
    "studies.stored": ("load_result",),
    "screening.result": ("ScreenResult",),
    "screening.scenario_results": ("BatchResult", "ScenarioScreenResult"),
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = list(_HOME)

if TYPE_CHECKING:
    from .continuation.result import ContinuationResult as ContinuationResult
    from .errors import DataWarning as DataWarning
    from .errors import InputError as InputError
    from .io.files import load as load
    from .io.files import save as save
    from .io.interop import from_pandapower as from_pandapower
    from .io.interop import from_pypower as from_pypower
    from .io.interop import from_pypowsybl as from_pypowsybl
    from .io.interop import to_pypower as to_pypower
    from .network.action import Action as Action
    from .network.bus_split import BusSplit as BusSplit
    from .network.equipment_tables import BranchLimits as BranchLimits
    from .network.equipment_tables import CapabilityCurves as CapabilityCurves
    from .network.equipment_tables import Converters as Converters
    from .network.equipment_tables import ImpedanceCorrections as ImpedanceCorrections
    from .network.equipment_tables import Links as Links
    from .network.equipment_tables import Loads as Loads
    from .network.equipment_tables import Shunts as Shunts
    from .network.equipment_tables import StaticGenerators as StaticGenerators
    from .network.equipment_tables import StaticVarCompensators as StaticVarCompensators
    from .network.equipment_tables import Switches as Switches
    from .network.equipment_tables import TapTables as TapTables
    from .network.equipment_tables import Transformers as Transformers
    from .network.equipment_tables import Windings as Windings
    from .network.model import Network as Network
    from .network.outage import Outage as Outage
    from .network.remedy import Remedy as Remedy
    from .network.subsystem import Subsystem as Subsystem
    from .network.tables import Areas as Areas
    from .network.tables import Branches as Branches
    from .network.tables import Buses as Buses
    from .network.tables import Costs as Costs
    from .network.tables import Generators as Generators
    from .network.tables import PhaseShifters as PhaseShifters
    from .network.tables import SwitchedShunts as SwitchedShunts
    from .network.tables import TapChangers as TapChangers
    from .network.watch import Interface as Interface
    from .network.watch import Watch as Watch
    from .opf.result import OptimalPowerFlowResult as OptimalPowerFlowResult
    from .powerflow.result import PowerFlowResult as PowerFlowResult
    from .report.page import save_report as save_report
    from .screening.result import ScreenResult as ScreenResult
    from .screening.scenario_results import BatchResult as BatchResult
    from .screening.scenario_results import ScenarioScreenResult as ScenarioScreenResult
    from .studies.batch import ScenarioBatch as ScenarioBatch
    from .studies.batch import ScenarioScreen as ScenarioScreen
    from .studies.collapse import ClosestCollapse as ClosestCollapse
    from .studies.collapse import ClosestCollapseResult as ClosestCollapseResult
    from .studies.comparison import ComparisonResult as ComparisonResult
    from .studies.comparison import compare as compare
    from .studies.compensation import CompensationResult as CompensationResult
    from .studies.compensation import ReactiveCompensation as ReactiveCompensation
    from .studies.continuation import ContinuationPowerFlow as ContinuationPowerFlow
    from .studies.diff import Diff as Diff
    from .studies.diff import DiffResult as DiffResult
    from .studies.margin import MarginScreen as MarginScreen
    from .studies.margin import MarginScreenResult as MarginScreenResult
    from .studies.market import Allocation as Allocation
    from .studies.market import AllocationResult as AllocationResult
    from .studies.market import Contract as Contract
    from .studies.market import MarketDispatch as MarketDispatch
    from .studies.market import MarketResult as MarketResult
    from .studies.optimal_continuation import OptimalContinuation as OptimalContinuation
    from .studies.optimal_continuation import OptimalContinuationResult as OptimalContinuationResult
    from .studies.optimal_continuation import ParetoContinuation as ParetoContinuation
    from .studies.optimal_continuation import ParetoResult as ParetoResult
    from .studies.optimal_power_flow import OptimalPowerFlow as OptimalPowerFlow
    from .studies.planning import PlanResult as PlanResult
    from .studies.planning import ReactivePlanning as ReactivePlanning
    from .studies.power_flow import PowerFlow as PowerFlow
    from .studies.screen import ContingencyScreen as ContingencyScreen
    from .studies.secure import SecureOptimalPowerFlow as SecureOptimalPowerFlow
    from .studies.secure import SecureOptimalPowerFlowResult as SecureOptimalPowerFlowResult
    from .studies.sensitivities import LabelledMatrix as LabelledMatrix
    from .studies.sensitivities import Sensitivities as Sensitivities
    from .studies.sensitivities import SensitivityResult as SensitivityResult
    from .studies.sensitivities import TransferResult as TransferResult
    from .studies.simulator import Simulator as Simulator
    from .studies.stored import load_result as load_result


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'pflow' has no attribute {name!r}")
    globals()[name] = getattr(_importlib.import_module("." + _HOME[name], __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
