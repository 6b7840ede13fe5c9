"""What holds for every format: choice by content, files as people save them, limits, and damaged files."""

import codecs
import re
import struct
import unicodedata
import zlib

import numpy as np
import pytest
from scipy import sparse

import pflow
from pflow.io import limits
from pflow.io.matpower_writer import case_fields
from tests.io.samples import SAMPLES, assert_close_networks, mat_bytes, mat_samples, mutated, outcome, read, text_of

ONE_OF_EACH = ("three_bus.m", "four_bus_33.raw", "four_bus_35.raw", "five_bus.pwf", "four_bus.cdf")
SAVED_AS = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{repr(end): lambda text, end=end: text.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "  \n", "\n\n")},
    "no blank rows": lambda text: re.sub("\n+", "\n", text),
    "blank rows first": lambda text: "\n \n" + text,
    "end-of-file mark": lambda text: text.rstrip() + "\x1a",
    "two encodings": lambda text: text.encode().replace("São João".encode(), "São João".encode("cp1252")),
    "accents apart": lambda text: unicodedata.normalize("NFD", text),
    "typographic minus": lambda text: re.sub(r"-(?=\d)", "\N{MINUS SIGN}", text),
}


@pytest.mark.parametrize("how", SAVED_AS)
@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_files_as_people_save_them(name, how):
    net, clean = read(name, SAVED_AS[how](text_of(name))), read(name)
    assert_close_networks(net, clean)
    assert net.notes == clean.notes


@pytest.mark.parametrize("name", ONE_OF_EACH[1:])
def test_a_title_above_the_header(name):
    assert_close_networks(read(name, "Winter peak, 2031\n\n" + text_of(name)), read(name))


def test_raw_with_semicolons_and_decimal_commas():
    text = text_of("four_bus_33.raw").replace(",", ";").replace(".", ",").replace("Hare;", "Hare,")
    assert_close_networks(read("sheet.csv", text), read("four_bus_33.raw"))


def test_another_code_page_is_named(tmp_path):
    (tmp_path / "a.raw").write_bytes(text_of("four_bus_33.raw").replace("São João", "Łódź").encode("cp1250"))
    assert pflow.load(tmp_path / "a.raw", encoding="cp1250").bus.name[0] == "Łódź"
    for encoding, message in (("utf-8", "is not in utf-8"), ("klingon", "is not an encoding")):
        with pytest.raises(pflow.InputError, match=message):
            pflow.load(tmp_path / "a.raw", encoding=encoding)


@pytest.mark.parametrize("suffix", ["", ".txt", ".m", ".RAW", ".PWF", ".cdf", ".MAT"])
def test_the_content_decides_the_format(suffix):
    for name in SAMPLES:
        assert_close_networks(read("case" + suffix, text_of(name)), read(name))
    assert_close_networks(read("case" + suffix, mat_samples()[1]), read("three_bus.m"))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.json", '{"bus": []}', "the format is not known; pflow reads"),
        ("a.sav", b"\0\1\2", "export the case as RAW or PWF"),
        ("a.mat", "# Created by Octave\n", "not a MAT-file.*-v7"),
        ("a.mat", b"MATLAB 7.3".ljust(124) + b"\0\2IM", "version 7.3"),
        ("a.mat", mat_bytes({"a": {"bus": 1}, "b": {"bus": 2}}), "several cases"),
        ("a.mat", mat_bytes({"mpc": {"baseMVA": 1, "bus": 1j}}), "bus must be a full table of real numbers"),
    ],
    ids=lambda _: "",
)
def test_files_that_are_no_case(name, content, message):
    with pytest.raises(pflow.InputError, match=message):
        read(name, content)


def test_mat_files():
    clean = read("three_bus.m")
    for content in mat_samples()[:2]:
        assert_close_networks(read("a.mat", content), clean)
        assert read("a.mat", content).extra == {"owner.name": "us"}
    for content in mat_samples()[2:]:
        assert_close_networks(read("a.mat", content), clean.replace(bus=clean.bus.replace(name="")))


def test_a_solved_mat_file_with_small_integers_and_foreign_fields():
    fields = case_fields(read("three_bus.m"))
    solved = {"baseMVA": np.uint8(100), "branch": np.pad(fields["branch"], ((0, 0), (0, 8)), constant_values=7)}
    solved |= {"success": True, "order": {"ext": fields}, "A": sparse.eye_array(2), "cube": np.ones((2, 2, 2))}
    net = read("a.mat", mat_bytes({"results": fields | solved}))
    assert_close_networks(net, read("three_bus.m"))
    assert (net.extra, net.notes) == ({}, ("fields that are neither a plain table nor text are skipped: A, cube",))


@pytest.mark.parametrize(
    ("limit", "value", "name", "tail"),
    [
        ("MAX_BYTES", 100, "four_bus.cdf", ""),
        ("MAX_LINES", 10, "five_bus.pwf", ""),
        *(("MAX_ROWS", 2, name, "") for name in ONE_OF_EACH),
        ("MAX_LINE_LENGTH", 60, "four_bus_33.raw", ""),
        ("MAX_TOKENS", 20, "three_bus.m", ""),
        ("MAX_WORK", 10**5, "three_bus.m", "x = ones(100) + 1;\n" * 9),
        ("MAX_HELD", 10**4, "three_bus.m", "x = ones(80); y = x + 1;\n"),
    ],
    ids=str,
)
def test_limits(limit, value, name, tail, tmp_path, monkeypatch):
    (tmp_path / name).write_text(text_of(name) + tail, encoding="utf-8")
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(pflow.InputError, match=f"{name}.*limit of {value:,}"):
        pflow.load(tmp_path / name)


def test_a_mat_file_cannot_ask_for_too_much():
    packed = zlib.compress(struct.pack("<II", 14, 2**31))
    with pytest.raises(pflow.InputError, match="unpacks to more than the limit"):
        read("a.mat", mat_bytes({}) + struct.pack("<II", 15, len(packed)) + packed)
    deep = {"a": 1}
    for _ in range(40):
        deep = {"a": deep}
    with pytest.raises(pflow.InputError, match="nested more than 32"):
        read("a.mat", mat_bytes(deep))


@pytest.mark.parametrize("name", SAMPLES)
def test_mutated_files_give_a_network_or_our_own_error(name):
    rng = np.random.default_rng(0)
    found = {type(outcome(name, mutated(rng, mutated(rng, text_of(name))))) for _ in range(100)}
    assert found == {pflow.Network, type(None)}


def test_mutated_mat_files():
    rng, found = np.random.default_rng(0), set()
    for content in mat_samples():
        for _ in range(150):
            damaged = np.frombuffer(content, np.uint8).copy()
            damaged[rng.integers(len(damaged), size=2)] = rng.choice([0, 1, 14, 128, 255], 2)
            found.add(
                type(outcome("a.mat", damaged[: rng.choice([len(damaged), rng.integers(len(damaged))])].tobytes()))
            )
    assert found == {pflow.Network, type(None)}


@pytest.mark.parametrize("name", ONE_OF_EACH[1:])
def test_a_file_cut_short_is_refused_or_told(name):
    text, whole = text_of(name), read(name)
    for end in range(0, len(text), 17):
        net = outcome(name, text[:end])
        if net is not None and not any("cut short" in note for note in net.notes):
            assert_close_networks(net, whole, ("bus", "gen", "branch"))
