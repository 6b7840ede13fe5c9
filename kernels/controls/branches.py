"""A transformer at its present settings, and how its flows follow them."""

import cmath

from ..jit import Array, inline, part
from .tables import RATIO, Devices, Settings


@inline
def voltage(v: Array, i: int) -> complex:
    """That of bus i."""
    return complex(v[i, 0], v[i, 1])


@inline
def square(value: complex) -> float:
    """|value|²."""
    return value.real * value.real + value.imag * value.imag


@part
def admittances(devices: Devices, settings: Settings, entry: int) -> tuple[complex, complex, complex, complex, complex]:
    """Yff, Yft, Ytf and Ytt of an entry of the transformers, and the part of Yff that lies behind the tap."""
    transformer = devices.transformers[entry]
    ratio, series, shunt = transformer.ratio, transformer.series, transformer.from_shunt
    for k in (transformer.tap_stepper, transformer.shift_stepper):
        if k >= 0:
            position = devices.positions[settings.steppers[k].position]
            ratio, shunt = ratio * position.ratio, shunt + position.from_shunt
            series *= position.impedance.conjugate() * (1.0 / square(position.impedance))
    if transformer.tap_member >= 0:
        ratio *= settings.members[transformer.tap_member].setting / devices.members[transformer.tap_member].counted
    if transformer.shift_member >= 0:
        turn = settings.members[transformer.shift_member].setting - devices.members[transformer.shift_member].counted
        ratio *= cmath.rect(1.0, turn)
    per_square = 1.0 / square(ratio)
    across, own = -series * per_square, series + 0.5j * transformer.charging
    behind = own * per_square
    return behind + shunt, across * ratio, across * ratio.conjugate(), own + transformer.to_shunt, behind


@part
def by_setting(
    devices: Devices, settings: Settings, entry: int, kind: int, setting: float, v: Array
) -> tuple[complex, complex]:
    """The derivatives of the power into the from and the to end, by the ratio or by the shift."""
    transformer = devices.transformers[entry]
    _, forward, backward, _, behind = admittances(devices, settings, entry)
    start, end = voltage(v, transformer.start), voltage(v, transformer.end)
    at_start, at_end = start * (forward * end).conjugate(), end * (backward * start).conjugate()
    if kind == RATIO:
        return (2.0 * square(start) * behind.conjugate() + at_start) * (-1.0 / setting), at_end * (-1.0 / setting)
    return -1j * at_start, 1j * at_end


@inline
def active_flow(own: complex, forward: complex, start: complex, end: complex) -> tuple[float, float, float, float]:
    """P into a from end with these Yff and Yft, and its derivatives by θ_from - θ_to, ln|V_from| and ln|V_to|."""
    alone, across = own.real * square(start), start * (forward * end).conjugate()
    return alone + across.real, -across.imag, 2.0 * alone + across.real, across.real
