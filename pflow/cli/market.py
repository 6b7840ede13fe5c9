"""`pflow market`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from . import flags
from .groups import LimitFlags
from .output import Output, finish


def market(
    study: Annotated[str, Argument(help="A study file, or a bundled one such as cortiano5-light.", show_default=False)],
    *,
    model: Annotated[str | None, Option(help="simplified or complete.")] = None,
    objective: Annotated[str | None, Option(help="Beside the deviations: cost, losses, or deviation alone.")] = None,
    loss_weight: Annotated[float | None, Option(help="$/MWh of generation, in the objective losses.")] = None,
    fixed_cost: Annotated[float | None, Option(help="$/h of every branch.")] = None,
    fixed_cost_rule: Annotated[str | None, Option(help="absolute or net.")] = None,
    generator_share: Annotated[float | None, Option(help="The generators' part of a user's loss, 0 to 1.")] = None,
    tol: flags.OptimumTol = None,
    max_iterations: flags.MaxIterations = None,
    branch_limits: Annotated[
        bool | None, Option(help="Hold ratings and angle differences.", rich_help_panel=flags.LIMITS)
    ] = None,
    limits: LimitFlags,
    output: Output,
) -> None:
    """Dispatch a pool-bilateral market, and allocate its flows, losses and costs. Flags override the study file."""
    from ..report.market import market_summary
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
        **limits.options(),
    }
    with output.working("user"):
        result = MarketDispatch.from_file(study, **flags.given(options)).solve()
    summary = market_summary(result)
    output.deliver(Path(study).stem, summary)
    finish(summary)
