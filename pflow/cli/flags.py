"""Arguments and flags that several commands share."""

import re
from collections.abc import Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from ..errors import InputError

FILES, OUTPUT, LIMITS, CONTROLS, LONG_RUNS = "Input files", "Output", "Limits", "Controls", "Long runs"  # panels
PLOT_KIND = Option(help="Which picture --plot draws.", rich_help_panel=OUTPUT)
SolutionPlot = Annotated[Literal["buses", "convergence"], PLOT_KIND]

Case = Annotated[
    str,
    Argument(
        help="A network file (.m, .mat, RAW, RAWX, PWF, CDF, CGMES, XIIDM or UCTE), or a name such as case118.",
        show_default=False,
    ),
]
Encoding = Annotated[
    str | None,
    Option(help="The code page of all text files that are not Unicode, such as cp1250.", rich_help_panel=FILES),
]
Start = Annotated[str, Option(help="Starting voltages: case, flat or dc.")]
Tol = Annotated[float, Option(help="Largest P or Q mismatch, pu.")]
OptimumTol = Annotated[
    float | None, Option(help="Tolerance on constraint violations, in pu, and on the relative duality gap.")
]
MaxIterations = Annotated[int | None, Option(help="The most iterations in each run of a method.")]
Published = Annotated[bool, Option("--published", help="Run a named method as published, without pflow's safeguards.")]

# A flag that is off by default has no --no- form. One that is on, or that overrides a study file, has both forms.
_Q_LIMITS, _SLACK_Q_LIMITS = (
    "Hold generators within their reactive limits.",
    "Enforce reactive limits at the reference bus too.",
)
_TAPS, _SHUNTS = "Let the optimisation move transformer ratios.", "Let the optimisation move shunts."
QLimits = Annotated[bool, Option("--q-limits", help=_Q_LIMITS)]
QLimitsOn = Annotated[bool, Option(help=_Q_LIMITS)]
SlackQLimits = Annotated[bool, Option("--slack-q-limits", help=_SLACK_Q_LIMITS)]
SlackQLimitsOverride = Annotated[bool | None, Option(help=_SLACK_Q_LIMITS, rich_help_panel=LIMITS)]
MoveTaps = Annotated[bool, Option("--tap-control", help=_TAPS, rich_help_panel=CONTROLS)]
MoveTapsOverride = Annotated[bool | None, Option(help=_TAPS, rich_help_panel=CONTROLS)]
MoveShunts = Annotated[bool, Option("--shunt-control", help=_SHUNTS, rich_help_panel=CONTROLS)]
MoveShuntsOverride = Annotated[bool | None, Option(help=_SHUNTS, rich_help_panel=CONTROLS)]
SharedSlack = Annotated[
    bool,
    Option(
        "--shared-slack",
        help="Share the slack power among generators by their participation factors.",
        rich_help_panel=CONTROLS,
    ),
]
_KINDS = "q_limits, remote_control, svc, continuous_shunt, converter, discrete_shunt, tap_changer and phase_shifter"
Controls = Annotated[
    str, Option(help=f"The grid's own controls: none, fast, all, or a list of {_KINDS}.", rich_help_panel=CONTROLS)
]
CurrentRatings = Annotated[
    bool,
    Option(
        "--current-ratings",
        help="Check current instead of MVA on branches whose ratings are currents.",
        rich_help_panel=LIMITS,
    ),
]

Json = Annotated[bool, Option("--json", help="Print the whole result as JSON.", rich_help_panel=OUTPUT)]
Out = Annotated[
    Path | None,
    Option(
        help="A folder for the result and its CSV tables, or NAME.csv or NAME.xlsx for the tables alone.",
        rich_help_panel=OUTPUT,
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Let --out replace earlier results.", rich_help_panel=OUTPUT)]
Save = Annotated[Path | None, Option(help="Save the solved network as this file.", rich_help_panel=OUTPUT)]
Top = Annotated[int, Option(min=1, help="Rows in a printed table.", rich_help_panel=OUTPUT)]
Strict = Annotated[
    bool, Option("--strict", help="Exit with 3 if anything is violated or unsolved.", rich_help_panel=OUTPUT)
]

OUTAGES = (
    "equipment, for every line, whole transformer, unit, shunt, SVC and HVDC pole; all branches, gens, loads, shunts "
    "or buses; a .con, .aux, .pwf, CSV, Excel or contab file; or branch rows, such as 3,7+8,20-30."
)
Outages = Annotated[str | None, Option(help=OUTAGES)]
Subsystems = Annotated[Path | None, Option(help="The .sub file with the subsystems that a .con or .mon file names.")]
KEEP_GOING = "If part of a .con, .mon, .aux or .pwf file cannot be run, list it as refused and run the rest."
KeepGoing = Annotated[bool, Option("--keep-going", help=KEEP_GOING)]
Pairs = Annotated[bool, Option("--pairs", help="Study every pair of the listed outages (N-2).")]
Threads = Annotated[int | None, Option(help="By default all cores.", rich_help_panel=LONG_RUNS)]
Buses = Annotated[str | None, Option(help="Let only these buses grow, such as 3,7,20-30.")]
Areas = Annotated[str | None, Option(help="Let only these areas grow.")]

GIVEN: ContextVar[dict[str, Any]] = ContextVar("given")  # the running command's flags that are not at their defaults
_LONGEST_RANGE = 1_000_000
_CRITERIA = {"area": "areas", "zone": "zones", "owner": "owners", "bus": "buses", "kv": "kv"}


def numbers(flag: str, text: str | None) -> list[int] | None:
    """The numbers of a list such as 3,7,20-30."""
    if text is None:
        return None
    listed: list[int] = []
    for item in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,15})\s*(?:-\s*(\d{1,15})\s*)?", item)
        named = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not 0 < len(named) <= _LONGEST_RANGE:
            raise InputError(f"{flag}: {item!r} is neither a number nor a range such as 20-30")
        listed += named
    return listed


def is_list(text: str) -> bool:
    """Whether a text is meant as numbers, and not as a name."""
    return re.fullmatch(r"[-+,\s\d]*", text) is not None


def outages(text: str | None) -> Any:
    """The `outages` option of a study."""
    if text is None or not is_list(text):
        return text
    listed: list[Any] = []
    for item in text.split(","):
        rows = numbers("--outages", item.replace("+", ",")) or []
        listed += [tuple(rows)] if "+" in item else rows
    return listed


def number_or_word(text: str | None) -> float | str | None:
    """For an option that takes either. The study refuses a word that it does not know."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def watched(text: str) -> Any:
    """An item of `monitor`: a path, or the subsystem of criteria such as `area=1,2 kv=230-500`."""
    from ..network.subsystem import Subsystem

    if "=" not in text or Path(text).is_file():
        return text
    criteria: dict[str, Any] = {}
    for key, _, value in (word.partition("=") for word in text.split()):
        name = _CRITERIA.get(key.lower())
        if name is None or name in criteria:
            raise InputError(
                f"--monitor takes a file, or each of {', '.join(_CRITERIA)} once, as in area=1; got {text!r}"
            )
        if name == "kv":
            ends = reals("--monitor", value.replace("-", ",")) or []
            criteria[name] = ends[0] if len(ends) == 1 else ends
        else:
            listed = numbers("--monitor", value) or []
            criteria[name] = range(listed[0], listed[-1] + 1) if "-" in value and "," not in value else listed
    return Subsystem(name=text, **criteria)


def reals(flag: str, text: str | None) -> list[float] | None:
    """The numbers of a list such as 1,1.2,1.4."""
    try:
        return None if text is None else [float(item) for item in text.split(",")]
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a list of numbers such as 1,1.2,1.4") from None


def by_number(flag: str, text: str | None) -> Any:
    """One number, a word, or a list such as 4=1.02,9-12=1.05 as {bus or row: value}."""
    if text is None or (text.isalpha() and text != "nan"):
        return text
    try:
        if "=" not in text:
            return float(text)
        items = [(keys, float(value)) for keys, value in (item.split("=") for item in text.split(","))]
    except ValueError:
        raise InputError(f"{flag}: {text!r} is neither a number nor a list such as 4=1.02,9=1.05") from None
    return {key: value for keys, value in items for key in numbers(flag, keys) or ()}


def typed(options: Mapping[str, Any]) -> list[str]:
    """Options as the flags that give them."""
    words = {name.replace("_", "-"): value for name, value in options.items()}
    return [
        f"--{name}" if value is True else f"--no-{name}" if value is False else f"--{name} {value}"
        for name, value in words.items()
    ]


def given(options: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, which override a study file and the defaults of a study."""
    return {name: value for name, value in options.items() if value is not None}
