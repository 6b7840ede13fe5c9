"""`pflow market`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from . import flags, terminal
from .output import Output, finish

if TYPE_CHECKING:
    from ..studies.market import MarketResult


def market(
    study: Annotated[str, Argument(help="A study file, or a bundled one such as cortiano5-light.", show_default=False)],
    *,
    model: Annotated[str | None, Option(help="simplified or complete.")] = None,
    objective: Annotated[str | None, Option(help="Beside the deviations: cost, losses, or deviation alone.")] = None,
    loss_weight: Annotated[float | None, Option(help="$/MWh of generation, in the objective losses.")] = None,
    fixed_cost: Annotated[float | None, Option(help="$/h of every branch.")] = None,
    fixed_cost_rule: Annotated[str | None, Option(help="absolute or net.")] = None,
    generator_share: Annotated[float | None, Option(help="The generators' part of a user's loss, 0 to 1.")] = None,
    tol: Annotated[float | None, Option(help="Largest violation, pu; also the relative gap.")] = None,
    max_iterations: Annotated[int | None, Option(help="Limit for each run.")] = None,
    branch_limits: Annotated[
        bool | None, Option(help="Hold ratings and angle differences.", rich_help_panel=flags.LIMITS)
    ] = None,
    rating: Annotated[str | None, Option(help="Rating set: A, B or C.", rich_help_panel=flags.LIMITS)] = None,
    vm_min_pu: flags.VmMin = None,
    vm_max_pu: flags.VmMax = None,
    output: Output,
) -> None:
    """Dispatch a pool-bilateral market, and allocate its flows, losses and costs. Flags override the study file."""
    from ..studies.market import MarketDispatch

    options = {
        "model": model,
        "objective": objective,
        "loss_weight": loss_weight,
        "fixed_cost": fixed_cost,
        "fixed_cost_rule": fixed_cost_rule,
        "generator_share": generator_share,
        "tol": tol,
        "max_iterations": max_iterations,
        "branch_limits": branch_limits,
        "rating": rating,
        "vm_min_pu": vm_min_pu,
        "vm_max_pu": vm_max_pu,
    }
    with output.working("user"):
        result = MarketDispatch.from_file(study, **flags.given(options)).solve()
    output.deliver(Path(study).stem, result, lambda top: _show(Path(study).stem, result, top))
    finish(result.converged)


def _cell(value: float, digits: int = 2) -> str:
    return terminal.cell(value, f"z,.{digits}f")


def _show(name: str, result: "MarketResult", top: int) -> None:
    print(f"{name}: {result.status} after {result.iterations} iterations")
    if result.diagnosis:
        print(result.diagnosis)
    if not result.converged:
        return
    print(f"objective   {result.objective:.8g} $/h, of which {result.deviation_cost:.2f} for deviations")
    print(f"generation  {result.gen.p_mw.sum():.2f} MW, of which {result.loss_mw:.2f} MW is lost in branches")
    if result.unallocated_cost > 0:
        print(f"unallocated {result.unallocated_cost:.6g} $/h, the fixed cost of branches that carry nothing")
    user = result.user
    columns = {
        "load MW": user.load_p_mw,
        "generation MW": user.gen_p_mw,
        "deviation MW": user.deviation_p_mw,
        "deviation Mvar": user.deviation_q_mvar,
        "loss MW": user.loss_mw,
        "Z-bus loss MW": user.zbus_loss_mw,
        "fixed $/h": user.fixed_cost,
        "operating $/h": user.operating_cost,
    }
    cells = (map(_cell, column) for column in columns.values())
    terminal.print_table("Users", ("<user", *columns), zip(user.name, *cells, strict=True))
    _show_dispatch(result, top)
    _show_branches(result, top)


def _show_dispatch(result: "MarketResult", top: int) -> None:
    import numpy as np

    part, bus = result.gen_share, result.bus
    largest = np.sort(np.argsort(-np.abs(part.p_mw), kind="stable")[:top])
    rows = [(part.user[k], part.gen[k], part.bus[k], _cell(part.p_mw[k]), _cell(part.q_mvar[k])) for k in largest]
    terminal.print_table("Dispatch, the largest parts", ("<user", "gen", "bus", "MW", "Mvar"), rows, len(part))

    order = np.argsort(-bus.price_p, kind="stable")[: np.isfinite(bus.price_p).sum()]
    shown = order if len(order) <= top else np.append(order[: top - top // 2], order[len(order) - top // 2 :])
    prices = [(bus.id[k], *(_cell(column[k], 4) for column in (bus.vm_pu, bus.price_p, bus.price_q))) for k in shown]
    terminal.print_table("Prices, the highest and lowest", ("bus", "pu", "$/MWh", "$/Mvarh"), prices, len(order))


def _show_branches(result: "MarketResult", top: int) -> None:
    import numpy as np

    branch, names = result.branch, list(result.user.name)
    flows = result.branch_share.p_from_mw.reshape(len(names), len(branch))
    users = np.sort(np.argsort(-np.abs(flows).sum(axis=1), kind="stable")[:6])
    if len(users) < len(names):
        names, flows = (
            [*result.user.name[users], "others"],
            np.vstack([flows[users], np.delete(flows, users, 0).sum(axis=0)]),
        )
    rows = [
        (k + 1, branch.from_bus[k], branch.to_bus[k], *map(_cell, (branch.p_from_mw[k], *flows[:, k])))
        for k in np.argsort(-np.abs(branch.p_from_mw), kind="stable")[:top]
    ]
    terminal.print_table(
        "Shares of the largest flows, MW", ("branch", "from", "to", "total", *names), rows, len(branch)
    )
