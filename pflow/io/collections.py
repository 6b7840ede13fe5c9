"""Many cases by one word: a collection, a folder, or a pattern of paths or of names."""

import fnmatch
import glob
import os
import re
from pathlib import Path

from ..errors import InputError, how_to_install
from .files import case_folders

_IEEE = ("case14", "case_ieee30", "case57", "case118", "case300")
_FOLDERS = {"bundled": "cases", "matpower": "data", "pglib": "opf", "pglib_api": "api", "pglib_sad": "sad"}
_NOT_CASES = ("contab_", "scenarios_")  # MATPOWER keeps its tables of changes among its cases
_SUFFIXES = (".m", ".mat", ".raw", ".rawx", ".pwf", ".cdf", ".xiidm", ".uct", ".zip")


def named_cases(word: str) -> list[tuple[str, str]]:
    """The label and the path or name of each case that a word stands for. Any other word is one case.

    A file goes before a collection of its name. A folder is one case if it holds CGMES profiles and no other network.
    """
    if os.path.isfile(word):
        return [(Path(word).stem, word)]
    if os.path.isdir(word) and (paths := _networks_in(Path(word))):
        return _listed(paths)
    if word == "ieee":
        return [(name, name) for name in _IEEE]
    if word in _FOLDERS:
        folders = [folder for folder in case_folders() if folder.name == _FOLDERS[word]]
        if not folders:
            raise InputError(f"the collection {word} is not installed: {how_to_install('cases')}")
        return _listed(_cases_in(folders[0]))
    if re.search(r"[*?[]", word) and not os.path.exists(word):
        if paths := [Path(path) for path in glob.glob(word) if os.path.isfile(path)]:
            return _listed(paths)
        by_name = {path.stem: path for folder in reversed(list(case_folders())) for path in _cases_in(folder)}
        if names := fnmatch.filter(by_name, word):
            return _listed([by_name[name] for name in names])
    return [(word, word)]


def _cases_in(folder: Path) -> list[Path]:
    return [path for path in folder.glob("*.m") if not path.name.startswith(_NOT_CASES)]


def _networks_in(folder: Path) -> list[Path]:
    try:
        paths = [path for path in folder.iterdir() if path.suffix.lower() in _SUFFIXES and path.is_file()]
    except OSError:
        return []
    is_profile = re.compile(r"(?<![A-Za-z])(?:EQ|SSH|TP|SV)(?![A-Za-z])")
    return [] if all(path.suffix.lower() == ".zip" and is_profile.search(path.stem) for path in paths) else paths


def _listed(paths: list[Path]) -> list[tuple[str, str]]:
    """With case9 before case14."""

    def natural(path: Path) -> list[str]:
        return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", f"{path.stem} {path}")]

    return [(path.stem, str(path)) for path in sorted(paths, key=natural)]
