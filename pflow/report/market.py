"""The summaries of a market's dispatch, and of an allocation alone."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..plot import convergence, market_shares, user_voltages
from ..plot.profile import at_real_buses
from . import wording
from .opf import inexact_optimum
from .power_flow import operating_point
from .summary import KeyFigure, Picture, ShortTable, Summary, number_column, text_column

if TYPE_CHECKING:
    from ..studies.market import AllocationResult, MarketResult

_AMOUNT = "z,.2f"
_LEAST_CURTAILED_MW = 0.005
_MOST_USERS = 6  # with a column of their own among the shares of the flows


def allocation_summary(result: "AllocationResult") -> Summary:
    """An allocation shares out a solution that exists, so it cannot fail."""
    return Summary(
        result=result,
        study="Allocation",
        headline=wording.counted(len(result.user), "user", "users"),
        success="flows, losses and costs are shared among the users",
        figures=[KeyFigure("losses", f"{result.loss_mw:,.2f} MW"), *_unallocated(result)],
        short_tables=lambda top: [_users(result), _dispatch(result, top)],
        open_tables=("user",),
        pictures=_pictures(result),
    )


def market_summary(result: "MarketResult") -> Summary:
    """As for an optimal power flow, an answer with a status other than "optimal" is a finding."""
    return Summary(
        result=result,
        study="Pool-bilateral market",
        headline=f"{result.status} after {result.iterations} iterations",
        failure=wording.no_answer(result),
        findings=[inexact_optimum(result)],
        caveats=[wording.unserved(result), f"{result.curtailed_mw:,.2f} MW of load is curtailed" * _curtails(result)],
        success="the market is dispatched, and its costs are shared",
        explanations=[result.diagnosis],
        figures=list(_figures(result)) if result.converged else [],
        short_tables=partial(_tables, result),
        open_tables=("user",),
        pictures=(_pictures(result) if result.converged else {}) | {"convergence": partial(convergence, result)},
    )


def _pictures(result: "AllocationResult") -> dict[str, Picture]:
    return {"shares": partial(market_shares, result), "voltages": partial(user_voltages, result)}


def _curtails(result: "AllocationResult") -> bool:
    """Whether load is curtailed, beyond the dust that an interior point leaves."""
    return bool(result.user.curtailed_p_mw.sum() >= _LEAST_CURTAILED_MW)


def _figures(result: "MarketResult") -> Iterator[KeyFigure]:
    yield KeyFigure("objective", f"{result.objective:.8g} $/h", f"of which {result.deviation_cost:.2f} for deviations")
    if _curtails(result):
        yield KeyFigure("curtailed", f"{result.curtailed_mw:,.2f} MW", f"for {result.curtailment_cost:,.2f} $/h")
    yield from operating_point(result, result.network)
    yield from _unallocated(result)


def _unallocated(result: "AllocationResult") -> Iterator[KeyFigure]:
    if result.unallocated_cost > 0:
        yield KeyFigure(
            "unallocated fixed cost", f"{result.unallocated_cost:.6g} $/h", "of branches that carry nothing"
        )


def _tables(result: "MarketResult", top: int) -> list[ShortTable]:
    if not result.converged:
        return []
    curtailed = [_curtailed(result, top)] if _curtails(result) else []
    return [_users(result), *curtailed, _dispatch(result, top), _prices(result, top), _flow_shares(result, top)]


def _curtailed(result: "MarketResult", top: int) -> ShortTable:
    share = result.bus_share
    count = int(np.count_nonzero(share.curtailed_p_mw >= _LEAST_CURTAILED_MW))
    rows = np.argsort(-share.curtailed_p_mw, kind="stable")[: min(top, count)]
    columns = [
        text_column("user", share.user[rows]),
        number_column("bus", share.bus[rows]),
        number_column("MW", share.curtailed_p_mw[rows], _AMOUNT),
        number_column("Mvar", share.curtailed_q_mvar[rows], _AMOUNT),
    ]
    return ShortTable("Curtailed load", columns, count)


def _users(result: "AllocationResult") -> ShortTable:
    user = result.user
    amounts = {
        "load MW": user.load_p_mw,
        "generation MW": user.gen_p_mw,
        "deviation MW": user.deviation_p_mw,
        "deviation Mvar": user.deviation_q_mvar,
        "loss MW": user.loss_mw,
        "Z-bus loss MW": user.zbus_loss_mw,
        "fixed $/h": user.fixed_cost,
        "operating $/h": user.operating_cost,
    }
    columns = [number_column(heading, values, _AMOUNT) for heading, values in amounts.items()]
    return ShortTable("Users", [text_column("user", user.name), *columns])


def _dispatch(result: "AllocationResult", top: int) -> ShortTable:
    share = result.gen_share
    rows = np.sort(np.argsort(-np.abs(share.p_mw), kind="stable")[:top])
    columns = [
        text_column("user", share.user[rows]),
        number_column("gen", share.gen[rows]),
        number_column("bus", share.bus[rows]),
        number_column("MW", share.p_mw[rows], _AMOUNT),
        number_column("Mvar", share.q_mvar[rows], _AMOUNT),
    ]
    return ShortTable("Dispatch, the largest parts", columns, len(share))


def _prices(result: "MarketResult", top: int) -> ShortTable:
    bus, price = result.bus, at_real_buses(result.bus.price_p, result.network)
    order = np.argsort(-price, kind="stable")[: np.isfinite(price).sum()]
    rows = order if len(order) <= top else np.append(order[: top - top // 2], order[len(order) - top // 2 :])
    columns = [
        number_column("bus", bus.id[rows]),
        number_column("pu", bus.vm_pu[rows], ".4f"),
        number_column("$/MWh", bus.price_p[rows], "z,.4f"),
        number_column("$/Mvarh", bus.price_q[rows], "z,.4f"),
    ]
    return ShortTable("Prices, the highest and lowest", columns, len(order))


def _flow_shares(result: "MarketResult", top: int) -> ShortTable:
    branch, names = result.branch, result.user.name
    shares = result.branch_share.p_from_mw.reshape(len(names), len(branch))
    users = np.sort(np.argsort(-np.abs(shares).sum(axis=1), kind="stable")[:_MOST_USERS])
    rows = np.argsort(-np.abs(branch.p_from_mw), kind="stable")[:top]
    columns = [
        number_column("branch", rows + 1),
        number_column("from", branch.from_bus[rows]),
        number_column("to", branch.to_bus[rows]),
        number_column("total", branch.p_from_mw[rows], _AMOUNT),
        *(number_column(names[user], shares[user, rows], _AMOUNT) for user in users),
    ]
    if len(users) < len(names):
        columns.append(number_column("others", np.delete(shares[:, rows], users, 0).sum(axis=0), _AMOUNT))
    return ShortTable("Shares of the largest flows, MW", columns, len(branch))
