"""What each kind of result comes to, in a sentence and a few figures."""

from typing import Any, NamedTuple

import numpy as np

GOOD, FINDINGS, FAILED = "good", "findings", "failed"


class Verdict(NamedTuple):
    """`first` names the tables that are open at first."""

    study: str
    level: str
    sentence: str
    figures: dict[str, str]
    first: tuple[str, ...]


def verdict(result: Any) -> Verdict:
    """Of any study's result."""
    study, first, judge = _STUDIES[type(result).__name__]
    in_part = judge in (_batch, _sweep) or (judge is _trace and np.isfinite(result.max_load_factor))
    if not (in_part or getattr(result, "converged", True)):
        sentence = f"No {'base case' if judge in (_screen, _margins) else 'answer'}: {_words(result.status)}."
        return Verdict(study, FAILED, sentence, {}, first)
    troubles, all_is_well, figures = judge(result)
    found = [text for count, text in (*troubles, _unserved(getattr(result, "base", result))) if count]
    sentence = "; ".join(found) if found else all_is_well
    return Verdict(study, FINDINGS if found else GOOD, sentence[0].upper() + sentence[1:] + ".", figures, first)


Judged = tuple[list[tuple[int, str]], str, dict[str, str]]  # counted troubles, the sentence without any, and figures


def _words(status: str) -> str:
    return status.replace("_", " ")


def _counted(count: Any, one: str, many: str) -> tuple[int, str]:
    return int(count), f"{count:,} {one if count == 1 else many}"


def _extremes(table: Any, word: str) -> dict[str, str]:
    figures = {}
    for label, values, sign, form in (
        ("Highest loading", table.max_loading_pct, 1, "{:.1f} %"),
        ("Lowest voltage", table.vm_min_pu, -1, "{:.3f} pu"),
    ):
        if np.isfinite(values).any():
            worst = np.nanargmax(sign * values)
            figures[f"{label}, {word} {table.name[worst]}"] = form.format(values[worst])
    return figures


def _unsolved(table: Any, word: str) -> list[tuple[int, str]]:
    suspect = (table.status == "suspect_root").sum()
    return [
        _counted((~table.converged).sum(), f"{word} is not solved", f"{word}s are not solved"),
        _counted(suspect, f"{word} ends on a suspect root", f"{word}s end on a suspect root"),
    ]


def _cutting(table: Any) -> tuple[int, str]:
    return _counted((table.islanding & (table.lost_load_mw > 0)).sum(), "outage cuts off load", "outages cut off load")


def _screen(result: Any) -> Judged:
    table, before = result.outage, (result.violation.outage == 0).sum()
    causing = (table.violations > 0).sum()
    troubles = [
        *_unsolved(table, "outage"),
        (causing, f"{causing:,} of {len(table):,} outages cause{'s' * int(causing == 1)} new or worse violations"),
        _counted(before, "limit is breached in the base case", "limits are breached in the base case"),
        _cutting(table),
    ]
    figures = {"Outages": f"{len(table):,}", "Split the grid": f"{table.islanding.sum():,}"}
    return troubles, "every outage is solved, and no limit is breached", figures | _extremes(table, "without")


def _batch(result: Any) -> Judged:
    table = result.scenario
    breached = (table.violations > 0).sum()
    troubles = [
        *_unsolved(table, "scenario"),
        _counted(breached, "scenario has violations", "scenarios have violations"),
    ]
    figures = {"Scenarios": f"{len(table):,}"} | _extremes(table, "in scenario")
    return troubles, "every scenario is solved, and no limit is breached", figures


def _sweep(result: Any) -> Judged:
    table = result.scenario
    troubles = [
        *_unsolved(table, "scenario"),
        _counted(len(result.unsolved), "outage case has no normal solution", "outage cases have no normal solution"),
        _counted(len(result.element), "limit is breached", "limits are breached"),
        _counted(result.outage.islanding.sum(), "outage splits the grid", "outages split the grid"),
    ]
    figures = {"Scenarios": f"{len(table):,}", "Outages": f"{len(result.outage):,}"} | _extremes(table, "in scenario")
    return troubles, "every outage is solved in every scenario, and no limit is breached", figures


def _margins(result: Any) -> Judged:
    table = result.outage
    short = (table.converged & ~table.secure).sum()
    troubles = [
        *_unsolved(table, "outage"),
        _counted(short, "outage leaves too little margin", "outages leave too little margin"),
        _cutting(table),
    ]
    troubles.append((result.base.max_load_factor < 1, "the intact grid cannot carry its load"))
    figures = {"Outages": f"{len(table):,}", "Load factor, intact": f"{result.base.max_load_factor:.4f}"}
    if table.converged.any():
        worst = np.nanargmin(table.max_load_factor)
        figures[f"Load factor without {table.name[worst]}"] = f"{table.max_load_factor[worst]:.4f}"
    return troubles, "every outage leaves the required margin", figures


def _curve(result: Any) -> Judged:
    factor = result.max_load_factor
    figures = {
        "Largest load factor": f"{factor:.5f}",
        "Margin": f"{result.margin_mw:,.1f} MW",
        "End": _words(result.status),
    }
    figures["Weakest buses"] = ", ".join(map(str, result.weakest_buses[:3]))
    troubles = [
        (factor < 1, f"the grid can carry only {100 * factor:.1f} % of its load"),
        (factor == 1, f"the load cannot grow: {_words(result.status)}"),
    ]
    return troubles, f"the load can grow by {result.margin_pct:.1f} %", figures


def _trace(result: Any) -> Judged:
    main = getattr(result, "main", result)
    figures = {"Largest load factor": f"{main.max_load_factor:.5f}", "Points": f"{len(main.point):,}"}
    figures |= {"End": _words(main.status)}
    if np.isfinite(main.fold_load_factor):
        figures["First contact with the fold"] = f"{main.fold_load_factor:.5f}"
    breached = _counted((main.point.violations > 0).sum(), "point breaches soft limits", "points breach soft limits")
    followed = f"the best dispatch was followed to a load factor of {main.max_load_factor:.5f}"
    troubles = [(not result.converged, f"{followed}, and not to its end: {_words(result.status)}"), breached]
    if main is not result:
        unsolved = (~result.front.converged).sum()
        troubles.append(_counted(unsolved, "point of the fronts is not solved", "points of the fronts are not solved"))
    return troubles, followed, figures


def _plan(result: Any) -> Judged:
    table = result.interval
    undecided = np.isin(table.status, ("stalled", "iteration_limit")).sum()
    insecure, aside = (~table.secure).sum() - undecided, result.outage.set_aside.sum()
    figures = {"Intervals": f"{len(table):,}", "Outages": f"{(~result.outage.set_aside).sum():,}"}
    figures["Outages set aside"] = f"{aside:,}"
    if table.secure.any():
        losses = table.loss_mw[table.secure]
        figures["Losses when secure"] = f"{losses.min():,.2f} to {losses.max():,.2f} MW"
    troubles = [
        (insecure, f"{insecure:,} of {len(table):,} intervals {'is' if insecure == 1 else 'are'} not secure"),
        (undecided, f"the optimisation of {undecided:,} of {len(table):,} intervals did not converge"),
    ]
    secure = "every interval is secure" + ", and confirmed by power flows" * bool(table.checked.all())
    if aside:
        secure += "; " + _counted(aside, "outage is set aside", "outages are set aside")[1] + ", and not covered"
    return troubles, secure, figures


def _optimum(result: Any) -> Judged:
    figures = {"Objective": f"{result.objective:,.8g}", "Losses": f"{result.loss_mw:,.2f} MW"}
    figures |= {"Binding limits": f"{len(result.binding):,}", "Iterations": f"{result.iterations:,}"}
    troubles = [(result.status != "optimal", _words(result.status))]
    return troubles, "a local optimum was found, within every limit that was asked for", figures


def _allocation(result: Any) -> Judged:
    figures = {"Users": f"{len(result.user):,}", "Losses": f"{result.loss_mw:,.2f} MW"}
    return [], "flows, losses and costs are shared among the users", figures


def _market(result: Any) -> Judged:
    troubles, _, figures = _optimum(result)
    return troubles, "the market is dispatched, and its costs are shared", _allocation(result)[2] | figures


def _flow(result: Any) -> Judged:
    breached = _counted(len(result.violation), "limit is breached", "limits are breached")
    figures = {"Losses": f"{result.loss_mw:,.2f} MW", "Iterations": f"{result.iterations:,}"}
    troubles = [(result.status != "solved", _words(result.status)), breached]
    return troubles, "solved, and no limit is breached", figures


def _unserved(result: Any) -> tuple[int, str]:
    load = getattr(result, "unserved_load_mw", 0.0)
    return abs(load) > 0, f"{load:,.1f} MW of load is not energised"


def _compensation(result: Any) -> Judged:
    factor = result.max_load_factor
    figures = {
        "Load factor with reactive limits": f"{result.base_load_factor_with_limits:.5f}",
        "Without them": f"{result.base_load_factor:.5f}",
        "And with the best shunts": f"{factor:.5f}",
    }
    short = f"with the best shunts, the grid can carry only {100 * factor:.1f} % of its load"
    return [(factor < 1, short)], "the best shunts were found", figures


def _collapse(result: Any) -> Judged:
    return [], f"the closest collapse found is {result.distance_mva:,.2f} MVA away", {}


_STUDIES = {
    "PowerFlowResult": ("Power flow", ("violation", "bus"), _flow),
    "ScreenResult": ("Contingency screen", ("outage", "violation"), _screen),
    "BatchResult": ("Scenario batch", ("scenario", "violation"), _batch),
    "ScenarioScreenResult": ("Outages in every scenario", ("element", "outage", "scenario"), _sweep),
    "MarginScreenResult": ("Margin screen", ("outage",), _margins),
    "ContinuationResult": ("Continuation", ("event", "bus"), _curve),
    "CompensationResult": ("Reactive compensation", ("bus",), _compensation),
    "ClosestCollapseResult": ("Closest collapse", ("bus",), _collapse),
    "OptimalPowerFlowResult": ("Optimal power flow", ("binding", "gen"), _optimum),
    "OptimalContinuationResult": ("Optimal continuation", ("point", "event"), _trace),
    "ParetoResult": ("Cost and emission", ("payoff", "front"), _trace),
    "PlanResult": ("Voltage and reactive plan", ("interval", "critical", "schedule"), _plan),
    "MarketResult": ("Pool-bilateral market", ("user",), _market),
    "AllocationResult": ("Allocation", ("user",), _allocation),
}
