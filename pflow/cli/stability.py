"""`pflow margin`, `pflow compensate` and `pflow collapse`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..errors import InputError
from . import cpf, flags, terminal
from .groups import Source
from .output import Output, Spread, finish

if TYPE_CHECKING:
    from ..studies.collapse import ClosestCollapseResult
    from ..studies.compensation import CompensationResult
    from ..studies.margin import MarginScreenResult


def margin(
    source: Source,
    *,
    outages: flags.Outages = "branches",
    pairs: flags.Pairs = False,
    required_margin_pct: Annotated[float, Option(help="Flag outages that leave less.")] = 0.0,
    q_limits: flags.QLimitsOn = True,
    direction: flags.Direction = "all",
    buses: flags.Buses = None,
    areas: flags.Areas = None,
    tol: flags.Tol = 1e-8,
    spread: Spread,
    output: Output,
    strict: flags.Strict = False,
) -> None:
    """Find the loading margin under every outage, and rank the outages."""
    from ..studies.margin import MarginScreen

    net = source.load()
    with spread.solving(output, "outage") as (where, progress):
        result = MarginScreen(
            net,
            outages=flags.outages(outages),
            pairs=pairs,
            required_margin_pct=required_margin_pct,
            q_limits=q_limits,
            tol=tol,
            **cpf.growth(source, direction, buses, areas),
            **where,
        ).solve(progress)
    output.deliver(net.name, result, lambda top: _show_margins(net.name, result, required_margin_pct, top))
    finish(result.base.max_load_factor >= 1, strict and not result.outage.secure.all())


def _show_margins(name: str, result: "MarginScreenResult", required: float, top: int) -> None:
    table, base = result.outage, result.base
    intact = terminal.cell(base.max_load_factor, ".6f")
    print(f"{name}: intact load factor {intact}, {base.status}. {base.diagnosis}".rstrip())
    short = (table.converged & ~table.secure).sum()
    print(f"{len(table):,} outages: {short:,} below a margin of {required:g} %, {(~table.converged).sum():,} unsolved")
    rows = [
        (
            *(table.rank[k], terminal.outage_label(table, k), terminal.cell(table.max_load_factor[k], ".5f")),
            *(terminal.cell(table.margin_mw[k], ".1f"), terminal.cell(table.weakest_bus[k], ".0f")),
            "yes" if table.secure[k] else "NO",
            table.status[k]
            + (f"; loses {terminal.megawatts(table.lost_load_mw[k])} MW" if abs(table.lost_load_mw[k]) > 0 else ""),
        )
        for k in table.rank.argsort()[:top]
    ]
    header = "rank", "<outage", "load factor", "MW", "weakest", "<secure", "<end"
    terminal.print_table("Outages, least margin first", header, rows, len(table))


def compensate(
    source: Source,
    *,
    least_resistance_pu: Annotated[float, Option(help="Given to branches with r = 0.")] = 0.001,
    pinned_vm_pu: Annotated[str | None, Option(help="Voltages to hold, such as 3=1.0,7=1.05.")] = None,
    output: Output,
) -> None:
    """Find the shunts that make the largest load factor largest."""
    from ..studies.compensation import ReactiveCompensation

    try:
        items = [item.split("=") for item in (pinned_vm_pu or "").split(",") if item]
        pinned = {int(bus): float(vm) for bus, vm in items}
    except ValueError:
        raise InputError(f"--pinned-vm-pu takes pairs such as 3=1.0,7=1.05; got {pinned_vm_pu!r}") from None
    if len(pinned) < len(items):
        raise InputError(f"--pinned-vm-pu names a bus twice: {pinned_vm_pu}")
    net = source.load()
    with output.working("bus"):
        result = ReactiveCompensation(net, least_resistance_pu=least_resistance_pu, pinned_vm_pu=pinned).solve()
    output.deliver(net.name, result, lambda top: _show_compensation(net.name, result, top))
    finish(result.converged)


def _show_compensation(name: str, result: "CompensationResult", top: int) -> None:
    bus = result.bus
    print(
        f"{name}: {result.status} after {result.iterations} iterations, by {result.method}. {result.diagnosis}".rstrip()
    )
    print(f"load factor with reactive limits  {result.base_load_factor_with_limits:.6f}")
    print(f"without them                      {result.base_load_factor:.6f}")
    if result.converged:
        highest = max(bus.vm_pu[bus.vm_pu > 0])
        print(f"and with the best shunts          {result.max_load_factor:.6f}, at up to {highest:.2f} pu")
        rows = [
            (bus.id[k], terminal.cell(bus.added_b_mvar[k], "z.1f"), terminal.cell(bus.vm_pu[k], ".3f"))
            for k in (-abs(bus.added_b_mvar)).argsort()[:top]
        ]
        terminal.print_table("Largest shunts", ("bus", "Mvar at 1 pu", "pu"), rows, len(bus))


def collapse(
    source: Source,
    *,
    buses: Annotated[str | None, Option(help="Buses whose load may change. By default all with load.")] = None,
    starts: Annotated[int, Option(help="First directions to try.")] = 4,
    q_limits: flags.QLimitsOn = True,
    tol: flags.Tol = 1e-8,
    output: Output,
) -> None:
    """Find the smallest change of loads that causes a collapse."""
    from ..studies.collapse import ClosestCollapse

    net = source.load()
    with output.working("bus"):
        result = ClosestCollapse(
            net, buses=flags.numbers("--buses", buses), starts=starts, q_limits=q_limits, tol=tol
        ).solve()
    output.deliver(net.name, result, lambda top: _show_collapse(net.name, result, top))
    finish(result.converged)


def _show_collapse(name: str, result: "ClosestCollapseResult", top: int) -> None:
    bus = result.bus
    print(
        f"{name}: {result.status}"
        + (f", {result.distance_mva:.4f} MVA away" if result.converged else f". {result.diagnosis}")
    )
    order = (-(bus.added_p_mw**2) - bus.added_q_mvar**2).argsort()[: top * result.converged]
    columns = (bus.added_p_mw, "z.2f"), (bus.added_q_mvar, "z.2f"), (bus.vm_pu, ".3f")
    rows = [(bus.id[k], *(terminal.cell(values[k], form) for values, form in columns)) for k in order]
    terminal.print_table("Load added", ("bus", "MW", "Mvar", "pu"), rows, len(bus))
