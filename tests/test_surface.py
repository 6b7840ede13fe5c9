"""Programs written for the released interface keep working."""

import hashlib
import shutil
import subprocess

import pytest

from tests import surface

RELEASE = "95e4965a023a8d7c1bd8cb8cda6757c14dcf2eb6"
DIGEST = "414296f7c14ee363891c2433bcdce4b71d1631d7ad8fa54fc7467d0f3f613f86"


def test_the_released_surface_is_frozen():
    assert hashlib.sha256(surface.RELEASED.read_text(encoding="utf-8").encode()).hexdigest() == DIGEST


def test_the_frozen_surface_is_that_of_the_released_commit():
    command = ["git", "-C", surface.RELEASED.parent, "show", f"{RELEASE}:tests/data/surface.txt"]
    if not shutil.which("git") or (shown := subprocess.run(command, capture_output=True)).returncode:
        pytest.skip("this copy has no history")
    assert hashlib.sha256(shown.stdout).hexdigest() == DIGEST


def test_nothing_released_is_removed_or_changed():
    assert list(surface.breaks(surface.read(surface.RELEASED), surface.lines())) == []


def test_additions_are_listed():
    assert surface.added() == surface.read(surface.ADDED), "If these are meant, run: python -m tests.surface"


BEFORE = {
    "call": "Study(net, start='a, b', *, tol=1e-08, buses=(1, 2), name)",
    "edit": "Table.replace(**columns)",
    "columns": "StudyResult.bus: id vm_pu va_deg",
    "fields": "StudyResult: converged bus",
    "command": "pflow run case out --tol --json",
    "error": "InputError(ValueError)",
}


def breaks(part, *lines):
    return list(surface.breaks(BEFORE.values(), [*(line for key, line in BEFORE.items() if key != part), *lines]))


@pytest.mark.parametrize(
    ("part", "lines"),
    [
        ("call", ["Study(net, start='a, b', *, tol=1e-08, more=None, buses=(1, 2), name)"]),
        ("call", ["Study(net, start='a, b', more=0, *, buses=(1, 2), tol=1e-08, name='')"]),
        ("call", [BEFORE["call"], "Study.plot()", "Other(net)"]),
        ("edit", ["Table.replace(*, check=True, **columns)"]),
        ("columns", ["StudyResult.bus: id vm_pu va_deg name"]),
        ("fields", ["StudyResult: converged network bus"]),
        ("fields", ["StudyResult: converged", "StudyResult.bus"]),
        ("command", ["pflow run case --quiet out --json --tol"]),
    ],
)
def test_what_keeps_programs_working_is_allowed(part, lines):
    assert breaks(part, *lines) == []


@pytest.mark.parametrize(
    ("part", "line", "fault"),
    [
        ("call", "Renamed(net, start='a, b', *, tol=1e-08, buses=(1, 2), name)", "Study: it is gone"),
        ("call", "Study(net, start='a, b', *, buses=(1, 2), name)", "tol is gone"),
        ("call", "Study(net, start='a, b', *, tol=1e-06, buses=(1, 2), name)", "default of tol was 1e-08"),
        ("call", "Study(net, start='a, c', *, tol=1e-08, buses=(1, 2), name)", "default of start"),
        ("call", "Study(net, start='a, b', *, tol=1e-08, buses=(1, 3), name)", "default of buses"),
        ("call", "Study(net, start='a, b', *, tol, buses=(1, 2), name)", "default of tol"),
        ("call", "Study(net, more=0, start='a, b', *, tol=1e-08, buses=(1, 2), name)", "the order was net start"),
        ("call", "Study(net, *, start='a, b', tol=1e-08, buses=(1, 2), name)", "start no longer goes by position"),
        ("call", "Study(net, start='a, b', *, tol=1e-08, buses=(1, 2), name, more)", "more has no default"),
        ("edit", "Table.replace()", "**columns is gone"),
        ("columns", "StudyResult.bus: id vm_pu", "va_deg is gone"),
        ("columns", "StudyResult.bus: id va_deg vm_pu", "the order was"),
        ("columns", "StudyResult.bus: id name vm_pu va_deg", "the order was"),
        ("fields", "StudyResult: bus", "converged is gone"),
        ("command", "pflow run case out --tol", "--json is gone"),
        ("command", "pflow run out case --tol --json", "the order was case out"),
        ("error", "InputError(Exception)", "ValueError is gone"),
    ],
)
def test_what_would_break_a_program_is_caught(part, line, fault):
    assert fault in breaks(part, line)[0]


def test_a_real_signature_is_read_with_its_defaults():
    def study(net, start="case", *, tol=1e-8):
        pass

    assert surface.call("study", study) == "study(net, start='case', *, tol=1e-08)"
