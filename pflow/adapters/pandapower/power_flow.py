"""`runpp`: a model is kept for each network, and converted again only after an edit that it cannot follow."""

import inspect
import weakref
from typing import Any

import pandapower
from pandapower import auxiliary, build_bus, build_gen, pd2ppc, results
from pandapower.pypower.makeYbus import makeYbus

from ... import options as checks
from ...errors import InputError
from . import tables
from .inputs import Inputs
from .model import Model

_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(pandapower.runpp).parameters.items()
    if parameter.default is not parameter.empty
}
# These reach the converter besides. All others only steer pandapower's own solver.
_CONVERTER_OPTIONS = ("trafo3w_losses", "switch_rx_ratio", "neglect_open_switch_branches", "delta_q")
_SOLVER_SETTINGS = {"algorithm": "nr", "init": "flat", "max_iteration": "auto", "check_connectivity": True}
_ALGORITHMS = ("nr", "iwamoto_nr", "fdbx", "fdxb")
_LACKING = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "line_dc", "source_dc", "load_dc")
_LOADS = {(table, column) for table in ("load", "sgen", "storage") for column in ("p_mw", "q_mvar", "scaling")}
_UNITS = {("gen", "p_mw"), ("gen", "vm_pu"), ("gen", "scaling"), ("ext_grid", "vm_pu")}


class Kept:
    """The model of one network, with the options and the inputs that it stands for."""

    def __init__(self, model: Model, options: dict[str, Any], inputs: Inputs | None) -> None:
        self.model, self.options, self.inputs = model, options, inputs


_KEPT: dict[int, Kept] = {}  # by the identity of the network, for as long as that lives


def runpp(net: Any, *arguments: Any, **options: Any) -> None:
    """Solve a pandapower network as `pandapower.runpp` does, with its arguments, and fill its result tables.

    Raises `LoadflowNotConverged` without a solution, and `InputError` for an option or an element that pflow lacks.
    """
    require_net(net)
    options |= dict(zip(_DEFAULTS, arguments, strict=False))
    if options.pop("run_control", False) and net.controller.in_service.any():
        pandapower.control.run_control(net, **options | {"run": runpp})
        return
    net["converged"] = net["OPF_converged"] = False
    units = net.gen
    try:
        kept = prepared(net, options)
        model = kept.model
        if not (solved := model.solve()):
            results.init_results(net)
            raise auxiliary.LoadflowNotConverged(f"The power flow did not converge. {model.diagnosis}")
        model.write(solved)
        if (
            options.get("recycle") and "baseMVA" not in model.ppc["internal"]
        ):  # a time series may read its flows by these
            ybus, y_from, y_to = makeYbus(model.ppc["baseMVA"], model.bus, model.branch)
            model.ppc["internal"].update(Ybus=ybus, Yf=y_from, Yt=y_to, baseMVA=model.ppc["baseMVA"])
        tables.fill(net, kept.inputs)
        net["converged"] = True
    finally:
        restore_units(net, units)


def prepared(net: Any, given: dict[str, Any]) -> Kept:
    """The network's model, up to date. It gives `net.gen` two rows for each DC line, until `restore_units`."""
    options, kept = _resolved(net, given), _KEPT.get(id(net))
    is_current = kept and kept.options == options and net.get("_ppc") is kept.model.ppc
    if kept and kept.inputs and is_current and net["_options"] is kept.model.options:
        inputs, kept.inputs = kept.inputs, None  # an edit that is refused halfway must be met again
        if (edits := inputs.edits(net)) is not None and edits <= _LOADS | _UNITS:
            _follow(net, kept.model, edits)
            kept.inputs = inputs
            return kept
    if kept:
        kept.inputs = None
    model = _converted(net, options, kept.model if kept else None)
    if not kept:
        weakref.finalize(net, _KEPT.pop, id(net), None)
    kept = _KEPT[id(net)] = Kept(model, options, None if len(net.dcline) else Inputs(net))
    return kept


def restore_units(net: Any, units: Any) -> None:
    """Take out the rows that stood for DC lines."""
    if net.gen is not units:
        net.gen, net.res_gen = units, net.res_gen.reindex(units.index)


def require_net(net: Any) -> None:
    """Refuse anything but a pandapower network."""
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"this takes a pandapowerNet; got {type(net).__name__}")


def refuse_lacking_elements(net: Any) -> None:
    """Name the first kind of element in service that has no model here."""
    for kind in _LACKING:
        if kind in net and len(net[kind]) and net[kind]["in_service"].any():
            raise InputError(
                f"pflow's adapter has no model of pandapower's {kind}: take them out of service, or use pandapower"
            )


def _resolved(net: Any, given: dict[str, Any]) -> dict[str, Any]:
    """As in pandapower, the network's own options overrule an argument that has its default."""
    passed = {name: value for name, value in given.items() if name not in _DEFAULTS or value != _DEFAULTS[name]}
    options = _DEFAULTS | net.get("user_pf_options", {}) | passed
    checks.choice("algorithm", options["algorithm"], _ALGORITHMS)
    checks.choice("trafo_loading", options["trafo_loading"], ("current", "power"))
    checks.positive("tolerance_mva", options["tolerance_mva"])
    if options["tdpf"] or options["enforce_q_lims"] not in (False, True):
        raise InputError(f"pflow lacks pandapower's option {'tdpf' if options['tdpf'] else 'enforce_q_lims=2'}")
    return {
        name: value for name, value in options.items() if name in _DEFAULTS or name in _CONVERTER_OPTIONS
    } | _SOLVER_SETTINGS


def _follow(net: Any, model: Model, edits: set[tuple[str, str]]) -> None:
    if edits & _LOADS:
        build_bus._calc_pq_elements_and_add_on_ppc(net, model.ppc)
        model.take_loads()
    if edits & _UNITS:
        build_gen._build_gen_ppc(net, model.ppc)
        auxiliary._replace_nans_with_default_limits(net, model.ppc)
        build_gen._check_voltage_setpoints_at_same_bus(model.ppc)
        model.take_units()


def _converted(net: Any, options: dict[str, Any], old: Model | None) -> Model:
    refuse_lacking_elements(net)
    if options["distributed_slack"] and net.xward["slack_weight"][net.xward["in_service"]].any():
        raise InputError("pflow lacks pandapower's distributed_slack at an xward: set their slack_weight to 0")
    auxiliary._init_runpp_options(net, lightsim2grid=False, **options)
    if len(net.dcline):
        net.gen = net.gen.copy()
        auxiliary._add_dcline_gens(net)
    results.init_results(net)
    net["_pd2ppc_lookups"] = dict.fromkeys(("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc"), ())
    ppc, kept = pd2ppc._pd2ppc(net)
    net["_ppc"], model = ppc, Model(ppc, kept, net["_options"], old)
    ppc["internal"].update(kept["internal"], bus=model.bus, branch=model.branch)
    return model
