"""Reads the package's source, and lists each breach of its layout. `python -m tests.structure` prints them."""

import ast
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

ROOT = Path(__file__).parents[1]

# A folder may import those in the rows below it, and those in its own row if that makes no cycle.
ROWS = [
    ("__init__", "__main__"),
    ("cli", "adapters"),
    ("report", "plot"),
    ("studies",),
    ("screening", "continuation", "opf", "runs"),
    ("powerflow", "io"),
    ("model", "interior_point"),
    ("network",),
    ("errors", "lists", "notes", "options", "table", "violations"),
    ("kernels", "cases"),
]
ROW = {folder: place for place, row in enumerate(ROWS) for folder in row}
KNOWS_NO_GRID = {"interior_point": {"network", "model"}}
# Members of other people's classes, whose names one of ours may share: those of a named tuple, and of pandapower's net.
NOT_OURS = {"_asdict", "_field_defaults", "_fields", "_make", "_replace", "_options"}


class Import(NamedTuple):
    module: str
    name: str  # what is taken from the module, if not all of it
    for_types: bool


def sources():
    """The text of each module, by its dotted name inside the package. A package ends in `__init__`."""
    paths = {path: path.relative_to(ROOT / "pflow") for path in ROOT.glob("pflow/**/*.py")}
    paths |= {path: path.relative_to(ROOT) for name in ("kernels", "cases") for path in ROOT.glob(f"{name}/**/*.py")}
    return {".".join(name.with_suffix("").parts): path.read_text(encoding="utf-8") for path, name in paths.items()}


def folder(module):
    return module.partition(".")[0]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


class Package:
    def __init__(self, texts):
        self.trees = {module: ast.parse(text) for module, text in texts.items()}
        self.imports = {module: list(self._imports(module)) for module in self.trees}

    def _module(self, parts):
        return next((name for name in (".".join(parts), ".".join([*parts, "__init__"])) if name in self.trees), None)

    def _imports(self, module):
        """Those of the package's own modules, at any depth: inside functions too."""
        nodes = list(ast.walk(self.trees[module]))
        guards = [node for node in nodes if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"]
        for_types = {node for guard in guards for line in guard.body for node in ast.walk(line)}
        for node in nodes:
            if isinstance(node, ast.Import):
                paths = [alias.name.split(".") for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                start = ["pflow", *module.split(".")][: -node.level] if node.level else []
                paths = [[*start, *filter(None, (node.module or "").split(".")), alias.name] for alias in node.names]
            else:
                continue
            for top, *path in paths:
                if top == "pflow" and path != ["__version__"]:
                    whole = self._module(path)
                    yield Import(whole or self._module(path[:-1]), "" if whole else path[-1], node in for_types)

    def upward_imports(self):
        for module, imports in self.imports.items():
            own = folder(module)
            for other in {found.module for found in imports}:
                if ROW[folder(other)] < ROW[own] or folder(other) in KNOWS_NO_GRID.get(own, ()):
                    yield f"{module} imports {other}"

    def cycles(self):
        """Among the folders of a row, and among modules. Within a folder, an import for annotations is no step."""
        steps = [(module, found) for module, imports in self.imports.items() for found in imports]
        folders = {(folder(module), folder(found.module)) for module, found in steps}
        yield from _cycles("folders", [(one, other) for one, other in folders if ROW[one] == ROW[other]])
        yield from _cycles("modules", [(module, found.module) for module, found in steps if not found.for_types])

    def private_uses(self):
        """Types are not known here, so a member goes by its name.

        It is another module's if only other modules define that name. It is so too if a class that is imported defines
        it, and it is not taken from `self`.
        """
        defined = {module: _private_names(tree) for module, tree in self.trees.items()}
        anywhere = set().union(*defined.values())
        classes = {
            (module, node.name): _private_names(node)
            for module, tree in self.trees.items()
            for node in tree.body
            if isinstance(node, ast.ClassDef)
        }
        for module, tree in self.trees.items():
            imports = self.imports[module]
            yield from (f"{module} uses {found.name}" for found in imports if is_private(found.name))
            imported = set().union(*(classes.get(found[:2], ()) for found in imports))
            for owner, name in _members(tree):
                if name in anywhere - defined[module] or (name in imported and not _is_self(owner)):
                    yield f"{module} uses {name}"

    def breaches(self):
        return sorted({*self.upward_imports(), *self.cycles(), *self.private_uses()})


def _cycles(what, steps):
    names = sorted({name for step in steps for name in step})
    linked = np.zeros((len(names), len(names)))
    for one, other in steps:
        linked[names.index(one), names.index(other)] = 1
    group = csgraph.connected_components(linked, connection="strong")[1]
    for cycle in np.flatnonzero(np.bincount(group) > 1):
        yield f"a cycle joins the {what} {' '.join(np.array(names)[group == cycle])}"


def _is_self(node):
    return isinstance(node, ast.Name) and node.id in ("self", "cls")


def _private_names(tree):
    """Those that functions, classes, variables, fields and attributes of `self` are given."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            if isinstance(node, ast.Name):
                names.add(node.id)
            elif isinstance(node, ast.Attribute) and _is_self(node.value):
                names.add(node.attr)
    return set(filter(is_private, names)) - NOT_OURS


def _members(tree):
    """(owner, name) for each `owner.name`, and for each `getattr(owner, "name")` and its like."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            yield node.value, node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func).rstrip("_").endswith("attr") and len(node.args) > 1:
            yield node.args[0], getattr(node.args[1], "value", None)


if __name__ == "__main__":
    print(*Package(sources()).breaches(), sep="\n")
