"""The sample files, and what the tests of every format share."""

import io
import re
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.io import savemat

import pflow
from pflow.io.files import parse
from pflow.io.matpower_writer import case_fields
from tests.twin import rows_of

DATA = Path(__file__).parents[1] / "data"
SAMPLES = {path.name: path for path in (DATA / "three_bus.m", *sorted((DATA / "formats").iterdir()))}
TABLES = ("bus", "gen", "branch", "cost_p", "cost_q", "tap_changer", "phase_shifter", "switched_shunt", "area")


def text_of(name):
    return SAMPLES[name].read_text(encoding="utf-8")


def read(name, content=None, **options):
    """The network in a sample, or in other content under that name."""
    content = SAMPLES[name].read_bytes() if content is None else content
    return parse(content.encode() if isinstance(content, str) else content, Path(name), **options).net


def edited(name, *changes):
    """A sample with each old text, which must be in it, replaced by the new one that follows."""
    text = text_of(name)
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return read(name, text)


def mat_bytes(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


def mat_samples():
    """A struct, plain and compressed, and the loose variables of version 1 in both levels of the file format."""
    fields = case_fields(read("three_bus.m"))
    loose = {name: fields[name] for name in ("baseMVA", "bus", "gen", "branch", "gencost")}
    struct = {"mpc": fields | {"owner": {"name": "us"}}}
    return [mat_bytes(struct), mat_bytes(struct, do_compression=True), mat_bytes(loose), mat_bytes(loose, format="4")]


TOKENS = [*"0123456789 ,.-'\"/\n\t\0EMDLQ", "", "1e308", "-1e308", "1e-320", "nan", "99999\n", "0\n", "-999\n", "é"]


def mutated(rng, text):
    """The text with a line dropped or repeated, a number changed, or a few characters put in or taken out."""
    lines = text.split("\n")
    first, second = rng.integers(len(lines), size=2)
    kind = rng.integers(6)
    if kind == 0:
        del lines[first]
    elif kind == 1:
        lines.insert(first, lines[second])
    elif kind == 2 and (numbers := list(re.finditer(r"-?[\d.]+", lines[first]))):
        start, end = numbers[rng.integers(len(numbers))].span()
        new = rng.choice(["0", "-1", "2", "3", "", "1e308", "1e-320", "99"])
        lines[first] = lines[first][:start] + new.rjust(end - start) + lines[first][end:]
    else:
        at = rng.integers(len(lines[first]) + 1)
        lines[first] = (
            lines[first][:at] + TOKENS[rng.integers(len(TOKENS))] + lines[first][at + rng.choice([0, 1, 1, 99]) :]
        )
    return "\n".join(lines)


def outcome(name, content):
    """A network, or None for our own error, which must name the file and, in a text, the line."""
    try:
        return read(name, content)
    except pflow.InputError as error:
        assert str(error).startswith(name), error
        assert error.line or name.endswith(".mat") or "MAT-file" in str(error), error
        return None


def assert_close_networks(first, second, tables=TABLES):
    assert first.base_mva == second.base_mva
    for table in tables:
        for name, ours in getattr(first, table).columns().items():
            theirs = getattr(getattr(second, table), name)
            if ours.dtype == float and ours.size:
                np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-11, err_msg=f"{table}.{name}")
            else:
                assert ours.tolist() == theirs.tolist(), f"{table}.{name}"


def ybus(net):
    return sparse_ybus(net).toarray()


def sparse_ybus(net):
    """The admittance matrix in the order of the bus table, end shunts included. No impedance counts as 1e-4j."""
    row, branch = {bus: k for k, bus in enumerate(net.bus.id)}, net.branch.take(net.branch.in_service)
    f, t = (np.array([row[bus] for bus in ends], dtype=int) for ends in (branch.from_bus, branch.to_bus))
    z = branch.r_pu + 1j * branch.x_pu
    y = 1 / np.where(z == 0, 1e-4j, z)
    ratio = np.where(branch.tap == 0, 1, branch.tap) * np.exp(1j * np.deg2rad(branch.shift_deg))
    own = y + 0.5j * branch.b_pu
    near, far = branch.g_from_pu + 1j * branch.b_from_pu, branch.g_to_pu + 1j * branch.b_to_pu
    values = np.concatenate([own / abs(ratio) ** 2 + near, -y / ratio.conj(), -y / ratio, own + far])
    matrix = sparse.coo_array((values, (np.concatenate([f, f, t, t]), np.concatenate([f, t, f, t]))), (len(row),) * 2)
    return matrix + sparse.diags_array((net.bus.shunt_g_mw + 1j * net.bus.shunt_b_mvar) / net.base_mva)


def injections(net, vm=1.0):
    """The MVA that enter each bus at these voltages, shunts aside."""
    bus, gen = net.bus, net.gen
    total = bus.fixed_p_mw + 1j * bus.fixed_q_mvar
    for power, part in enumerate(("load", "load_current", "load_admittance")):
        total = total - (getattr(bus, f"{part}_p_mw") + 1j * getattr(bus, f"{part}_q_mvar")) * vm**power
    np.add.at(total, rows_of(net, gen.bus), (gen.p_mw + 1j * gen.q_mvar) * gen.in_service)
    return total


def imbalance(net):
    """The MVA that each bus lacks at the stored voltages."""
    v = net.bus.vm_pu * np.exp(1j * np.deg2rad(net.bus.va_deg))
    return net.base_mva * v * (sparse_ybus(net) @ v).conj() - injections(net, net.bus.vm_pu)
