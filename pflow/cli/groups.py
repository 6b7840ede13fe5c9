"""Flags that come in groups. A command takes a group as one parameter, and `expanded` spreads it out for Typer."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from . import flags, terminal

if TYPE_CHECKING:
    from ..network.model import Network

_FILE = "The case file"
_AGAIN = "List a base-case violation again if an outage worsens it by more than this."


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """The command with a flag for each field of its groups, and with bad input turned into a message."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
        with terminal.reporting_errors():
            command(**values)

    signature = inspect.Signature([parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters])
    vars(run)["__signature__"] = signature
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


@dataclass
class Source:
    """The network of a command."""

    case: flags.Case
    dc_lines: Annotated[
        bool, Option("--dc-lines", help="Turn MATPOWER's DC lines into fixed injections.", rich_help_panel=_FILE)
    ] = False
    encoding: Annotated[
        str | None, Option(help="The code page, if not Unicode or Western European.", rich_help_panel=_FILE)
    ] = None

    def load(self) -> "Network":
        """Read it."""
        from ..io.files import load

        return load(self.case, dc_lines=self.dc_lines, encoding=self.encoding)


@dataclass
class Checks:
    """How the base case is solved, and which limits are checked."""

    start: flags.Start = "case"
    tol: flags.Tol = 1e-8
    q_limits: flags.QLimits = False
    rating: flags.Rating = "A"
    vm_min_pu: flags.VmMin = None
    vm_max_pu: flags.VmMax = None
    monitor_branches: Annotated[
        str | None, Option(help="List only these rows' overloads, such as 3,7,20-30.", rich_help_panel=flags.LIMITS)
    ] = None
    monitor_buses: Annotated[str | None, Option(help="Likewise, for buses.", rich_help_panel=flags.LIMITS)] = None

    def options(self) -> dict[str, Any]:
        """As a study takes them."""
        lists = {
            name: flags.numbers("--" + name.replace("_", "-"), getattr(self, name))
            for name in ("monitor_branches", "monitor_buses")
        }
        return vars(self) | lists


@dataclass
class OutageRules:
    """How outages are solved and judged. The fields are a study's options."""

    pairs: flags.Pairs = False
    pickup: Annotated[str, Option(help="Who makes up lost power: slack or participation.")] = "slack"
    full_ladder: Annotated[bool, Option("--full-ladder", help="Try every method on unsolved outages.")] = False
    loading_threshold_pct: Annotated[float, Option(help=_AGAIN, rich_help_panel=flags.LIMITS)] = 1.0
    vm_threshold_pu: Annotated[float, Option(help="Likewise, for voltages.", rich_help_panel=flags.LIMITS)] = 0.005
    q_threshold_mvar: Annotated[float, Option(help="Likewise, for Mvar.", rich_help_panel=flags.LIMITS)] = 5.0
