"""The equipment behind the totals of buses and the rows of branches. docs/equipment.md describes every column."""

from math import inf

from ..table import Bools, Floats, Ints, Texts
from .columns import DataTable, column

SHUNT_MODES = ("fixed", "locked", "discrete", "continuous")
SHUNT_CONTROLS = ("voltage", "gen_mvar", "converter_mvar", "shunt_mvar", "svc_mvar")
WINDING_CONTROLS = ("", "voltage", "mvar", "mw", "dc_line", "mw_asymmetric", "current")

# The columns that hold bus numbers. `bus` is where a row stands; in the others, 0 names no bus.
BUS_COLUMNS = {
    "load": ("bus",),
    "static_gen": ("bus",),
    "shunt": ("bus", "regulated_bus"),
    "transformer": ("star_bus",),
    "winding": ("regulated_bus",),
    "svc": ("bus", "regulated_bus"),
    "converter": ("bus", "regulated_bus"),
}


class Loads(DataTable, name="load"):
    """Loads, each with parts of constant power, current and admittance, which are given at 1 pu and add up.

    A load factor leaves alone a load that is not `scalable`. An area, zone or owner of 0 means that of the bus.
    """

    id: Texts = column(str, "")
    bus: Ints = column(int)
    p_mw: Floats = column(float, 0)
    q_mvar: Floats = column(float, 0)
    current_p_mw: Floats = column(float, 0)
    current_q_mvar: Floats = column(float, 0)
    admittance_p_mw: Floats = column(float, 0)
    admittance_q_mvar: Floats = column(float, 0)
    scalable: Bools = column(bool, True)
    in_service: Bools = column(bool, True)
    unit_id: Texts = column(str, "")
    name: Texts = column(str, "")
    area: Ints = column(int, 0)
    zone: Ints = column(int, 0)
    owner: Ints = column(int, 0)


class StaticGenerators(DataTable, name="static_gen"):
    """Sources of constant power that hold no voltage, and are neither scaled nor dispatched."""

    id: Texts = column(str, "")
    bus: Ints = column(int)
    p_mw: Floats = column(float, 0)
    q_mvar: Floats = column(float, 0)
    q_min_mvar: Floats = column(float, -inf, infinite=True)
    q_max_mvar: Floats = column(float, inf, infinite=True)
    in_service: Bools = column(bool, True)
    unit_id: Texts = column(str, "")
    name: Texts = column(str, "")


class Shunts(DataTable, name="shunt"):
    """Fixed and switched shunts. `g_mw` and `b_mvar` are their present values at 1 pu.

    Block k of a switched shunt has `block_steps[k]` steps of `block_mvar[k]` each. The shunt keeps what `control`
    names within its band: a voltage, or another device's Mvar as a fraction of that device's range.
    """

    id: Texts = column(str, "")
    bus: Ints = column(int)
    g_mw: Floats = column(float, 0)
    b_mvar: Floats = column(float, 0)
    in_service: Bools = column(bool, True)
    mode: Texts = column(str, "fixed", choices=SHUNT_MODES)
    control: Texts = column(str, "voltage", choices=SHUNT_CONTROLS)
    band_min_pu: Floats = column(float, 0)
    band_max_pu: Floats = column(float, 0)
    regulated_bus: Ints = column(int, 0)
    regulated_device: Texts = column(str, "")
    q_share_pct: Floats = column(float, 100)
    block_steps: Ints = column(int, 0, matrix=True)
    block_mvar: Floats = column(float, 0, matrix=True)
    block_out: Bools = column(bool, False, matrix=True)
    in_order: Bools = column(bool, True)
    aims_at_centre: Bools = column(bool, False)  # of its band, once it has left it
    unit_id: Texts = column(str, "")
    name: Texts = column(str, "")


class Transformers(DataTable, name="transformer"):
    """Whole transformers. One of two windings is one branch; one of three is three branches that meet at `star_bus`.

    Those branches hold its impedances, ratings and status, and the `winding` table lists them.
    """

    id: Texts = column(str, "")
    star_bus: Ints = column(int, 0)
    name: Texts = column(str, "")
    vector_group: Texts = column(str, "")
    corrects_pairs: Bools = column(bool, False)


class Windings(DataTable, name="winding", refers_to=("transformer", "branch")):
    """The branches of transformers, with the steps of the tap at their from end and the control that a file gives.

    Studies move only the taps that the `tap_changer` and `phase_shifter` tables list, and go by the values there.
    """

    id: Texts = column(str, "")
    transformer: Ints = column(int, 0)
    transformer_id: Texts = column(str, "")
    branch: Ints = column(int, 0)
    branch_id: Texts = column(str, "")
    rated_kv: Floats = column(float, 0)
    other_rated_kv: Floats = column(float, 0)
    other_ratio_pu: Floats = column(float, 1)
    positions: Ints = column(int, 0)
    steps_at_to_end: Bools = column(bool, False)  # then 1/tap moves in equal steps, and `other_ratio_pu` with it
    tap_min: Floats = column(float, 0)
    tap_max: Floats = column(float, 0)
    shift_min_deg: Floats = column(float, 0)
    shift_max_deg: Floats = column(float, 0)
    control: Texts = column(str, "", choices=WINDING_CONTROLS)
    control_on: Bools = column(bool, False)
    regulated_bus: Ints = column(int, 0)
    regulates_own_side: Bools = column(bool, False)
    band_min_pu: Floats = column(float, 0)
    band_max_pu: Floats = column(float, 0)
    band_min_mva: Floats = column(float, 0)
    band_max_mva: Floats = column(float, 0)
    correction: Ints = column(int, 0)


class ImpedanceCorrections(DataTable, name="correction"):
    """How a winding's impedance follows its tap: a complex factor at each of `count` ratios, or shifts in degrees.

    A branch's impedance already includes the factor for its stored tap.
    """

    number: Ints = column(int)
    count: Ints = column(int)
    setting: Floats = column(float, matrix=True)
    factor_real: Floats = column(float, matrix=True)
    factor_imag: Floats = column(float, 0, matrix=True)


class TapTables(DataTable, name="tap_table", refers_to=("branch",)):
    """Tap changers with the table of their steps: what the branch is at each of `count` positions.

    Entry k is for position `first_position + k`. A branch may have one changer of each kind, and each table holds for
    the other's present `position`. `g_pu` and `b_pu` are the magnetising admittance, behind the tap.
    """

    branch: Ints = column(int, 0)
    branch_id: Texts = column(str, "")
    kind: Texts = column(str, "ratio", choices=("ratio", "phase"))
    on_load: Bools = column(bool, True)
    first_position: Ints = column(int, 1)
    position: Ints = column(int)
    count: Ints = column(int)
    tap: Floats = column(float, matrix=True)
    shift_deg: Floats = column(float, 0, matrix=True)
    r_pu: Floats = column(float, 0, matrix=True)
    x_pu: Floats = column(float, matrix=True)
    g_pu: Floats = column(float, 0, matrix=True)
    b_pu: Floats = column(float, 0, matrix=True)


class BranchLimits(DataTable, name="limit", refers_to=("branch",)):
    """The limits at the ends of branches. A flow up to `value` may last for `duration_s`, which is infinite for the
    permanent limit. Studies go by the ratings of the branch.
    """

    branch: Ints = column(int, 0)
    branch_id: Texts = column(str, "")
    end: Texts = column(str, "from", choices=("from", "to"))
    unit: Texts = column(str, "A", choices=("A", "MVA", "MW"))
    value: Floats = column(float, infinite=True)
    duration_s: Floats = column(float, inf, infinite=True)
    name: Texts = column(str, "")


class CapabilityCurves(DataTable, name="capability"):
    """Points of the reactive range of units, static generators and converters, which is linear between them."""

    equipment_id: Texts = column(str)
    p_mw: Floats = column(float, infinite=True)
    q_min_mvar: Floats = column(float, infinite=True)
    q_max_mvar: Floats = column(float, infinite=True)


class StaticVarCompensators(DataTable, name="svc", refers_to=("gen",)):
    """SVCs and STATCOMs, which supply `q_mvar`. Their range is given at 1 pu, and follows V² or V respectively.

    If a generator row stands for the device's voltage control, `gen` names it, and its output comes on top.
    """

    id: Texts = column(str, "")
    bus: Ints = column(int)
    kind: Texts = column(str, "svc", choices=("svc", "statcom"))
    q_mvar: Floats = column(float, 0)
    q_min_mvar: Floats = column(float, -inf, infinite=True)
    q_max_mvar: Floats = column(float, inf, infinite=True)
    in_service: Bools = column(bool, True)
    vm_set_pu: Floats = column(float, 0)
    slope_pu_per_mvar: Floats = column(float, 0)
    slope_by_current: Bools = column(bool, False)  # the slope applies to Mvar/V
    regulated_bus: Ints = column(int, 0)
    q_share_pct: Floats = column(float, 100)
    gen: Ints = column(int, 0)
    gen_id: Texts = column(str, "")
    name: Texts = column(str, "")


class Links(DataTable, name="link"):
    """What carries a set power between buses: HVDC poles, multi-terminal links and series devices that hold a flow."""

    id: Texts = column(str, "")
    kind: Texts = column(str, "hvdc", choices=("hvdc", "multi_terminal", "series"))
    in_service: Bools = column(bool, True)
    r_ohm: Floats = column(float, 0)
    compounding_ohm: Floats = column(float, 0)
    mode_switch_kv: Floats = column(float, 0)
    current_margin_pu: Floats = column(float, 0)
    name: Texts = column(str, "")
    p_max_mw: Floats = column(float, inf, infinite=True)
    emulation_p_mw: Floats = column(float, 0)
    emulation_mw_per_deg: Floats = column(float, 0)


class Converters(DataTable, name="converter", refers_to=("link", "gen")):
    """The terminals of links. Each supplies `p_mw` and `q_mvar` to its bus while it and its link are in service.

    The columns from `control` on are kept from files. `gen` is as for an SVC.
    """

    id: Texts = column(str, "")
    link: Ints = column(int, 0)
    link_id: Texts = column(str, "")
    bus: Ints = column(int)
    kind: Texts = column(str, "vsc", choices=("lcc", "vsc"))
    p_mw: Floats = column(float, 0)
    q_mvar: Floats = column(float, 0)
    in_service: Bools = column(bool, True)
    gen: Ints = column(int, 0)
    gen_id: Texts = column(str, "")
    control: Texts = column(str, "", choices=("", "power", "current", "dc_voltage"))
    p_set_mw: Floats = column(float, 0)
    current_set_ka: Floats = column(float, 0)
    dc_set_kv: Floats = column(float, 0)
    # Voltage-source converters
    vm_set_pu: Floats = column(float, 0)
    regulated_bus: Ints = column(int, 0)
    q_share_pct: Floats = column(float, 100)
    q_min_mvar: Floats = column(float, -inf, infinite=True)
    q_max_mvar: Floats = column(float, inf, infinite=True)
    rating_mva: Floats = column(float, 0)
    loss_mw: Floats = column(float, 0)
    loss_mw_per_ka: Floats = column(float, 0)
    loss_min_mw: Floats = column(float, 0)
    # Line-commutated converters
    bridges: Ints = column(int, 0)
    angle_min_deg: Floats = column(float, 0)
    angle_max_deg: Floats = column(float, 0)
    r_ohm: Floats = column(float, 0)
    x_ohm: Floats = column(float, 0)
    capacitor_ohm: Floats = column(float, 0)
    base_kv: Floats = column(float, 0)
    ratio: Floats = column(float, 1)
    tap: Floats = column(float, 1)
    tap_min: Floats = column(float, 0)
    tap_max: Floats = column(float, 0)
    tap_step: Floats = column(float, 0)
    # Either kind
    loss_pct: Floats = column(float, 0)
    name: Texts = column(str, "")


class Switches(DataTable, name="switch", refers_to=("branch",)):
    """The branches that are switches. A switch is closed while its branch is in service."""

    id: Texts = column(str, "")
    branch: Ints = column(int, 0)
    branch_id: Texts = column(str, "")
    kind: Texts = column(str, "switch", choices=("switch", "breaker", "disconnector", "load_break"))
    normally_open: Bools = column(bool, False)
    stuck: Bools = column(bool, False)
