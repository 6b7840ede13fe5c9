"""Commands, options and commutation capacitors in PWF files."""

import numpy as np
import pytest

import pflow
from pflow.io.rereading import as_spelt
from pflow.network.file_settings import matching_options
from pflow.notes import code_of
from tests.io.samples import assert_close_networks, read, text_of

FIVE = "five_bus.pwf"


def ending_in(lines):
    return read(FIVE, text_of(FIVE).rpartition("FIM")[0] + lines + "\nfim\n")


@pytest.mark.parametrize("spelt", [str.upper, str.lower, str.title])
def test_commands_and_sections_in_any_case(spelt):
    net = ending_in(spelt("EXLF NEWT QLIM CTAP\nULOG\n4\nout.txt\nDMOT\n    1\n99999\nRELA RBAR"))
    assert_close_networks(net, read(FIVE))
    assert all(words in "".join(net.notes) for words in ("not carried out: EXLF, ULOG, RELA", "DMOT is skipped"))
    assert matching_options(net.file_settings).items() >= {"q_limits": True, "tap_control": True}.items()


def test_words_are_no_command():
    with pytest.raises(pflow.InputError, match="outside any section"):
        ending_in("Nova barra de carga")
    assert_close_networks(read(FIVE, "Dois anos\n" + text_of(FIVE)), read(FIVE))


def test_later_options_overrule_earlier_ones():
    net = ending_in(
        "DOPC\nQLIM L CREM L CTAP D VLIM L RCVG L\nQLIM D\n99999\nDCTE\nTEPA     .5 ACIT     40\n99999\nEXLF CTAP"
    )
    options = {"remote_control": True, "tap_control": True, "tol": 0.5 / net.base_mva, "max_iterations": 40}
    assert matching_options(net.file_settings) == options
    assert [row.name for row in net.file_settings if row.options is None] == ["VLIM", "others"]


def back_to_back(capacitor, status="L"):
    converter = "   {0}       {0}    {0}    {1} {2} 2 3000.  14.1  37.8  210."
    lines = [
        *("DBAR", "    1 L2  A             1000", "    2 L2  B             1000", "99999"),
        *("DELO", "   1    100.".ljust(42) + status, "99999"),
        *("DCBA", "   1   1+               100.".ljust(74) + "1", "   2    +".ljust(74) + "1", "99999"),
        *("DCNV", converter.format(1, 3, "R"), converter.format(2, 4, "I").ljust(63) + capacitor, "99999"),
        *("DCCV", "   1     P  300.               18.", "   2   F P  300.               30.", "99999", "FIM"),
    ]
    return read("a.pwf", "\n".join(lines))


def test_commutation_capacitors_supply_mvar():
    """Six capacitors of 500 µF at 50 Hz each carry the fundamental of 3 kA in blocks of 120°."""
    plain, helped = back_to_back(""), back_to_back(" 500. 50")
    turn = np.linspace(0, 2 * np.pi, 36000, endpoint=False)
    wave = 3 * np.sign(np.cos(turn)) * (abs(np.cos(turn)) > 0.5)
    rms = np.sqrt(2) * np.mean(wave * np.cos(turn))
    supplied = 6 * rms**2 / (2 * np.pi * 50 * 500e-6)
    assert helped.bus.fixed_q_mvar - plain.bus.fixed_q_mvar == pytest.approx([0, supplied], rel=1e-3)
    assert helped.converter.q_mvar == pytest.approx(helped.bus.fixed_q_mvar)
    assert as_spelt(helped).bus.fixed_q_mvar.tolist() == plain.bus.fixed_q_mvar.tolist()
    off = back_to_back(" 500. 50", "D")
    assert (off.bus.fixed_q_mvar.any(), off.converter.q_mvar[1]) == (False, helped.converter.q_mvar[1])
    assert "commutation_capacitors" not in map(code_of, off.notes)
