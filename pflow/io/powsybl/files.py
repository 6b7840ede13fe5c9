"""Recognising the files that pypowsybl parses, and handing them over.

A CGMES model is several XML files, called profiles, in an archive or a folder. Archives are unpacked here, within the
limit on size, so pypowsybl sees only plain files.
"""

import io
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ...errors import InputError
from ...notes import Note
from ...table import some
from ..draft import Reading
from ..packed import Member, is_packed, unpacked
from ..text import decode, read_bytes

CGMES, UCTE, RAWX = ".xml", ".uct", ".rawx"

# What gives each format away near the start of a file, by the suffix under which pypowsybl knows it.
_XML = rb"\A\s*+(?:<\?.*?\?>\s*+|<!--.*?-->\s*+|<!DOCTYPE[^\[>]*+(?:\[.*?\])?\s*+>\s*+)*+<(?:[\w.-]++:)?"
_SIGNS = {
    CGMES: re.compile(_XML + rb"RDF\b", re.DOTALL),
    ".xiidm": re.compile(_XML + rb"network\b[^>]*/schema/iidm/", re.DOTALL),
    ".jiidm": re.compile(rb'\A\s*+\{\s*+"version"\s*+:\s*+"1[._]\d++"'),
    RAWX: re.compile(rb'\A\s*+\{.*"caseid"\s*+:', re.DOTALL | re.IGNORECASE),
    UCTE: re.compile(rb"\A\s*+##C[ \t]*+\d{4}\.\d\d\.\d\d|(?:\A|[\r\n])##N[ \t]*+[\r\n]++##Z"),
}
_SIGN_WITHIN = 20_000  # bytes
_IN_FOLDERS = (".xml", ".zip")


class Choices(NamedTuple):
    """The options of `load` that concern these formats."""

    solved_settings: bool = False
    split_shunts: bool = False


class _Header(NamedTuple):
    """What a CGMES file says of itself."""

    file: str
    model: str
    profiles: str  # all of them, in one text
    time: str
    needs: list[str]


def is_for_powsybl(data: bytes) -> bool:
    """Whether a file is an archive, or is in one of these formats."""
    return is_packed(data) or bool(_format_of(data))


def profiles_in(folder: Path) -> list[Path]:
    """The files of a folder that may be CGMES profiles, each plain or zipped."""
    try:
        return sorted(path for path in folder.iterdir() if path.suffix.lower() in _IN_FOLDERS and path.is_file())
    except OSError:
        return []


def folder_members(folder: Path) -> Iterable[Member]:
    """The same with their content, each read when its turn comes."""
    return (Member(path.name, read_bytes(path)) for path in profiles_in(folder))


def read_files(given: Iterable[Member], name: str, encoding: str | None, choices: Choices) -> Reading:
    """The network in a file, an archive or a folder."""
    from . import rawx
    from .frames import pypowsybl
    from .reader import read_pypowsybl

    kind, members = _the_model(unpacked(given))
    if kind in (UCTE, RAWX):
        members = [Member(members[0].name, decode(members[0].data, encoding).encode())]
    if kind in (CGMES, ".xiidm"):
        _refuse_entities(members)
    headers = [_header(member) for member in members] if kind == CGMES else []
    _refuse_several_times(headers)
    missing = _missing_boundary(headers)
    package, buffer = pypowsybl(), _zipped(members, kind)
    try:
        network = package.network.load_from_binary_buffer(buffer)
    except package.PyPowsyblError as error:
        cause = f"pypowsybl cannot read it: {' '.join(str(error).split()):.500}"
        raise InputError(f"{missing}. Without it, {cause}" if missing else cause) from None
    net, warnings = reading = read_pypowsybl(network, name, *choices)
    if kind == RAWX:
        return rawx.completed(reading, members[0].data)
    if not missing:
        return reading
    note = Note("boundary_missing", f"{missing}. Without it, lines to other grids and their power may be left out")
    return Reading(net.replace(notes=(note, *net.notes)), [note, *warnings])


def _format_of(data: bytes) -> str:
    start = data[:_SIGN_WITHIN].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")  # also for UTF-16 and UTF-32
    return next((kind for kind, sign in _SIGNS.items() if sign.search(start)), "")


def _the_model(members: list[Member]) -> tuple[str, list[Member]]:
    """The format and the files of the one model among these files. Others, such as a licence, are passed over."""
    kinds = [_format_of(member.data) for member in members]
    for member, kind in zip(members, kinds, strict=True):
        name = PurePosixPath(member.name).name
        if not kind and CGMES in kinds and re.search(r"^[^.].*_(?:EQ|SSH|TP|SV)(?:_.*)?\.xml$", name, re.IGNORECASE):
            raise InputError(f"{member.name} is named as a CGMES profile, but does not start as one")
    profiles = [member for member, kind in zip(members, kinds, strict=True) if kind == CGMES]
    others = [(kind, member) for member, kind in zip(members, kinds, strict=True) if kind not in ("", CGMES)]
    if len(others) + bool(profiles) > 1:
        names = [member.name for _, member in others] + ["a CGMES model"] * bool(profiles)
        raise InputError(f"it holds several networks, so unpack it and choose one: {some(names)}")
    if not others and not profiles:
        held = f"; it holds {some([member.name for member in members])}" if members else ""
        raise InputError(f"no CGMES, XIIDM, UCTE-DEF or RAWX file was found, and other formats must be unpacked{held}")
    # A boundary set is often packed with each of the grids that share it.
    return (others[0][0], [others[0][1]]) if others else (CGMES, list({one.data: one for one in profiles}.values()))


def _zipped(members: list[Member], kind: str) -> io.BytesIO:
    """The files side by side in one zip, under distinct names with the suffix of their format."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for number, member in enumerate(members):
            stem = re.sub(r"[^\w-]", "_", PurePosixPath(member.name).stem, flags=re.ASCII)[:150]
            archive.writestr(f"{stem}_{number}{kind}" if kind == CGMES else stem + kind, member.data)
    return buffer


def _header(member: Member) -> _Header:
    """The FullModel element at the top of a profile. If that cannot be read, the fault is for pypowsybl to name."""
    from xml.etree import ElementTree

    parser: Any = ElementTree.XMLPullParser(["end"])
    try:
        parser.feed(member.data[:_SIGN_WITHIN])
        model = next(element for _, element in parser.read_events() if element.tag.endswith("}FullModel"))
    except (ElementTree.ParseError, StopIteration, ValueError, LookupError):
        return _Header(member.name, "", "", "", [])
    profiles = " ".join(part.text or "" for part in model if part.tag.endswith("Model.profile"))
    needs = [value for part in model if part.tag.endswith("Model.DependentOn") for value in part.attrib.values()]
    time = "".join(part.text or "" for part in model if part.tag.endswith("Model.scenarioTime")).strip()
    return _Header(member.name, next(iter(model.attrib.values()), ""), profiles, time, needs)


def _refuse_entities(members: list[Member]) -> None:
    """XML entities unpack to any size, or stand for other files. They are declared before the root element."""
    for member in members:
        if b"<!ENTITY" in member.data[:_SIGN_WITHIN].replace(b"\0", b""):
            raise InputError(f"{member.name} defines XML entities, which are not read")


def _refuse_several_times(headers: list[_Header]) -> None:
    """pypowsybl would mix the inputs of different hours for one grid."""
    first: dict[tuple[str, ...], _Header] = {}
    for header in headers:
        if header.needs and "SteadyStateHypothesis" in header.profiles:
            other = first.setdefault(tuple(sorted(header.needs)), header)
            if other.time != header.time:
                raise InputError(f"{other.file} and {header.file} are the SSH of one grid at two times; keep one")


def _missing_boundary(headers: list[_Header]) -> str:
    """A sentence that names the boundary set, if an equipment profile depends on one that is not there."""
    present = {header.model for header in headers}
    if any("EquipmentBoundary" in header.profiles for header in headers):
        return ""
    for header in headers:
        absent = [model for model in header.needs if model not in present]
        if absent and re.search("EquipmentCore|CoreEquipment", header.profiles):
            return (
                f"the boundary file (EQ_BD) is missing: {header.file} depends on the model {some(absent)}, which "
                "belongs in the same zip or folder"
            )
    return ""
