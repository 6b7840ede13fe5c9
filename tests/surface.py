"""The public interface as lines of text, and the rules by which it may grow.

tests/data/surface.txt is the released interface, and nothing rewrites it. `python -m tests.surface` lists the lines
that are new or longer today in tests/data/surface-added.txt.
"""

import dataclasses
import functools
import inspect
import re
import sys
import typing
from pathlib import Path

import typer

import pflow
import pflow.plot
from pflow.cli import app
from pflow.table import Table

RELEASED = Path(__file__).parent / "data" / "surface.txt"
ADDED = RELEASED.with_name("surface-added.txt")


def call(name, function):
    words = []
    for parameter in inspect.signature(function).parameters.values():
        unpacked = typing.get_origin(parameter.annotation) is typing.Unpack
        if (unpacked or parameter.kind == parameter.KEYWORD_ONLY) and "*" not in words:
            words.append("*")
        if unpacked:
            options = typing.get_args(parameter.annotation)[0]
            words += [key if key in options.__required_keys__ else f"{key}=..." for key in options.__annotations__]
        elif parameter.name != "self":
            words.append(str(parameter.replace(annotation=parameter.empty)))
    return f"{name}({', '.join(words)})"


def classes(hint):
    return [hint] if isinstance(hint, type) else [kind for part in typing.get_args(hint) for kind in classes(part)]


def fields(name, kind):
    """A result's fields, and the columns of its tables."""
    shown = {field: hint for field, hint in typing.get_type_hints(kind).items() if field[0] != "_"}
    yield f"{name}: {' '.join(shown)}"
    for field, hint in shown.items() if not issubclass(kind, Table) else ():
        for inner in classes(hint):
            if dataclasses.is_dataclass(inner) and inner.__name__ not in pflow.__all__:
                yield from fields(f"{name}.{field}", inner)


def members(name, kind):
    for member, value in inspect.getmembers(kind):
        if (
            member[0] != "_"
            and inspect.isroutine(value)
            and (getattr(value, "__module__", None) or "").startswith("pflow")
        ):
            yield f"{name}.{member}", value


def properties(name, kind):
    for member, value in inspect.getmembers(kind):
        if member[0] != "_" and isinstance(value, property | functools.cached_property):
            yield f"{name}.{member}"


def lines():
    public = {name: getattr(pflow, name) for name in sorted(pflow.__all__)}
    public |= {f"plot.{name}": getattr(pflow.plot, name) for name in pflow.plot.__all__}
    for name, value in public.items():
        if isinstance(value, type) and issubclass(value, Exception):
            yield f"{name}({value.__base__.__name__})"
        elif name.endswith("Result") or (isinstance(value, type) and issubclass(value, Table)):
            yield from fields(name, value)
        else:
            yield call(name, value)
        if isinstance(value, type):
            yield from (call(*member) for member in members(name, value))
            yield from properties(name, value)
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        words = [word for flag in command.params for word in (*flag.opts, *flag.secondary_opts)]
        yield f"pflow {name} {' '.join(words)}".strip()


def parsed(line):
    """A line as (its subject, its form) and its words."""
    if line.startswith("pflow "):
        _, command, *words = line.split()
        return (f"pflow {command}", "command"), words
    if found := re.fullmatch(r"([\w.]+)\((.*)\)", line):
        # A comma inside a default's brackets or quotes parts no arguments.
        return (found[1], "call"), re.findall(r"""(?:\([^)]*\)|\[[^]]*]|'[^']*'|[^, ])+""", found[2])
    subject, colon, words = line.partition(":")
    return (subject, "fields" if colon else "property"), words.split()


def arguments(words):
    """The arguments that may go by position, in order; and each argument's default, or None if it has none."""
    positional = words[: words.index("*")] if "*" in words else words
    defaults = {name: default or None for name, _, default in (word.partition("=") for word in words) if name != "*"}
    return [word.partition("=")[0] for word in positional if not word.startswith("**")], defaults


def moved(before, now):
    """What is wrong, unless `now` begins with `before`. Removals are reported elsewhere."""
    if set(before) <= set(now) and now[: len(before)] != before:
        yield f"the order was {' '.join(before)}, and is {' '.join(now)}"


def removed(before, now):
    return [f"{word} is gone" for word in before if word not in now]


def broken_call(before, now):
    (old_order, old), (new_order, new) = arguments(before), arguments(now)
    yield from removed(old, new)
    yield from moved(old_order, new_order)
    for name, default in new.items():
        if name in old_order and name not in new_order:
            yield f"{name} no longer goes by position"
        if name not in old and default is None and not name.startswith("*"):
            yield f"the new argument {name} has no default"
        if old.get(name) not in (None, default):
            yield f"the default of {name} was {old[name]}, and is {default}"


def breaks(released, today):
    """Each way in which a program written for the `released` lines could fail with those of `today`."""
    present = dict(map(parsed, today))
    for (subject, form), before in map(parsed, released):
        now = present.get((subject, form))
        if now is None:
            faults = ["it is gone"]
        elif form == "call":
            faults = broken_call(before, now)
        elif form == "command":
            old, new = ([word for word in words if word[0] != "-"] for words in (before, now))
            faults = [*removed(before, now), *moved(old, new)]
        elif subject.endswith("Result"):  # its fields are read by name, so a property serves as well
            faults = removed([word for word in before if (f"{subject}.{word}", "property") not in present], now)
        else:
            faults = [*removed(before, now), *moved(before, now)]
        yield from (f"{subject}: {fault}" for fault in faults)


def read(path):
    return path.read_text(encoding="utf-8").splitlines()


def added():
    released = set(read(RELEASED))
    return [line for line in lines() if line not in released]


if __name__ == "__main__":
    if broken := list(breaks(read(RELEASED), lines())):
        sys.exit("\n".join(["These changes would break released programs:", *broken]))
    ADDED.write_text("".join(f"{line}\n" for line in added()), encoding="utf-8")
