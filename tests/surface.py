"""The public interface as lines of text. `python -m tests.surface` rewrites tests/data/surface.txt."""

import dataclasses
import inspect
import typing
from pathlib import Path

import typer

import pflow
import pflow.plot
from pflow.cli import app
from pflow.table import Table

PINNED = Path(__file__).parent / "data" / "surface.txt"


def call(name, function):
    words = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind == parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            words += typing.get_args(parameter.annotation)[0].__annotations__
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
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        words = [word for flag in command.params for word in (*flag.opts, *flag.secondary_opts)]
        yield f"pflow {name} {' '.join(words)}".strip()


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in lines()), encoding="utf-8")
