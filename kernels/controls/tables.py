"""The devices of a case as arrays of records, and their settings. Everything is per unit, and angles are in radians."""

from typing import NamedTuple

from ..jit import Array
from ..records import record

# What a device sets. The first three give Mvar of setting·V⁰, setting·V¹ and setting·V².
REACTIVE, CURRENT, SUSCEPTANCE, ACTIVE, RATIO, SHIFT = range(6)

# What a regulator measures. BALANCE is the reference bus's power beyond its schedule.
VOLTAGE, FLOW, BALANCE = range(3)

# A regulator's mode is one of these, or AT_MIN, HOLDING or AT_MAX.
IN_BAND, RESTING = 2, 3

# Why a device is not on its target. docs/controls.md explains each.
REASONS = (
    *("", "at_limit", "between_steps", "bus_held", "outranked", "insensitive", "hunting", "round_limit"),
    *("no_solution", "other_island", "no_parallel_path", "unsupported", "no_units", "has_reference"),
)
NO_REASON, AT_LIMIT, BETWEEN_STEPS, BUS_HELD, OUTRANKED, INSENSITIVE, HUNTING, ROUND_LIMIT = range(8)
NO_SOLUTION, OTHER_ISLAND, NO_PARALLEL_PATH, UNSUPPORTED, NO_UNITS, HAS_REFERENCE = range(8, 14)


# It holds measured + slope·setting·V^slope_power within (low, high), or rests in that band. Its members and its meters
# are first:end and first_meter:end_meter. The slots are the matrix's (node, bus) and (bus, node).
REGULATOR = record("measure bus node first end first_meter end_meter slope_power slot column_slot", "low high slope")

# `place` is a bus, or an entry of the transformers. The case itself already has `counted` of the member's power, and
# `counted_b` of its susceptance. The slots are the matrix's (bus, bus), (bus, node) and (node, bus).
MEMBER = record("kind place regulator own_slot column_slot row_slot", "offset low high start counted counted_b")

# A flow is the sum of sign·P into the from ends of some branches. `transformer` is that branch's entry, or -1.
METER = record("branch transformer", "sign")

# A branch whose ratio or shift moves, with the stepper or member that moves each, or -1.
TRANSFORMER = record(
    "branch start end tap_stepper shift_stepper tap_member shift_member", "charging", "ratio series from_shunt to_shunt"
)

# Its positions are first:end, by rising setting, and the case has `home`. It keeps the voltage of `bus`, or a shifter
# its own flow, within (low, high), and returns to the centre if `centres`. `regulator` holds that bus, or is -1.
# Steppers on one bus are rivals first_rival:end_rival, by rank.
STEPPER = record("kind place bus first end home centres regulator first_rival end_rival", "low high")

# Factors on the branch's complex ratio and on its impedance, and what is added to its shunt, all beside `home`.
POSITION = record("", "setting", "ratio impedance from_shunt")

# A line-commutated converter at a DC voltage and current. Its no-load voltage is per_vm·|V|, and its own tap keeps that
# within (low, high). `drop` is its commutation resistance times the current, and `current` is scaled to give pu.
COMMUTATED = record("bus", "voltage current drop per_vm low high counted")

# A link that sends order + gain·(θ_start - θ_end) from its start, up to `most` either way. Each converter passes on
# its `kept` fraction, and the cable loses resistance·P².
EMULATOR = record("start end", "order gain most kept_start kept_end resistance counted_start counted_end")


class Devices(NamedTuple):
    """What all solves of a case share."""

    regulators: Array
    members: Array
    meters: Array
    transformers: Array
    steppers: Array
    positions: Array
    commutated: Array
    emulators: Array
    node: Array  # each bus's node in the matrix


# `side` is 1 while it holds the lower edge of its band, and -1 for the upper. `spill` is what a balance's members
# leave to the reference. One that `is_led` moves by `lead` in the next step, and then takes `next_mode`.
REGULATOR_STATE = record("mode side releases reversals reason is_led next_mode", "level spill lead last_move")

# `pin` is 1 or -1 at the limit that a rising or a falling level meets. A member without a share stands still.
MEMBER_STATE = record("pin on", "setting share")

# It need not be looked at while its quantity is within (quiet_low, quiet_high).
STEPPER_STATE = record("position direction reversals reason on", "quiet_low quiet_high")


class Settings(NamedTuple):
    """Where the devices stand, row for row."""

    regulators: Array
    members: Array
    steppers: Array
    converters_on: Array  # the commutated ones, and then the emulators
