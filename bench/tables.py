"""The tables of docs/performance.md. Each function takes {row: {column: cell}} and yields the lines' cells."""

from statistics import median


def ms(cell):
    value = 1e3 * cell["seconds"]
    return f"{value:.3g}" if value < 1000 else f"{value:,.0f}"


def ratio(slow, fast):
    value = slow["seconds"] / fast["seconds"]
    return f"{value:.0f}x" if value >= 10 else f"{value:.1f}x" if value >= 2 else f"{value:.2f}x"


def screen(rows):
    has_avx512 = all("no AVX-512" in cell for cell in rows.values())
    without = ["Ratio without AVX-512"] * has_avx512
    limited = "With limits: lightsim2grid", "pflow", "Ratio"
    yield "Grid", "lightsim2grid", "pflow", "Ratio", *without, "Gain from 2 threads", *limited
    for name, cell in rows.items():
        peer, ours, limited_peer = cell["lightsim2grid"], cell["pflow"], cell["lightsim2grid with limits"]
        without = [ratio(peer, cell["no AVX-512"])] if has_avx512 else []
        limited = ms(limited_peer), ms(cell["limits"]), f"**{ratio(limited_peer, cell['limits'])}**"
        yield name, ms(peer), ms(ours), f"**{ratio(peer, ours)}**", *without, ratio(ours, cell["two threads"]), *limited


def scale(rows):
    yield "Grid", "Outages", "Unsolved", "Seconds", "Peak memory, MB"
    for name, cells in rows.items():
        cell = cells["pflow"]
        yield name, f"{cell['outages']:,}", cell["unsolved"], f"{cell['seconds']:.1f}", f"{cell['peak_mb']:.0f}"


def power_flow(rows):
    yield "Grid", "lightsim2grid Newton", "pflow `newton`", "Ratio", "lightsim2grid's best", "pflow `auto`", "Ratio"
    for name, cell in rows.items():
        theirs = [side for side in cell if side.startswith("lightsim2grid") and not cell[side]["failed"]]
        best, newton = min(theirs, key=lambda side: cell[side]["seconds"]), cell["lightsim2grid newton"]
        yield (
            *(name, ms(newton), ms(cell["newton"]), f"**{ratio(newton, cell['newton'])}**"),
            *(
                f"{ms(cell[best])} ({best.split(' ', 1)[1]})",
                ms(cell["auto"]),
                f"**{ratio(cell[best], cell['auto'])}**",
            ),
        )


def methods(rows):
    def outcome(cell):
        return f"{cell['iterations']}, {ms(cell)}" if cell["status"] == "solved" else cell["status"].replace("_", " ")

    yield "Method", *rows
    for method in next(iter(rows.values())):
        yield f"`{method}`", *(outcome(cells[method]) for cells in rows.values())


def opf(rows):
    yield "Grid", "Ipopt, default", "Ipopt, tuned", "pflow", "Ratio to the better"
    for name, cell in rows.items():
        better = min(cell["ipopt"], cell["ipopt tuned"], key=lambda side: side["seconds"])
        yield name, ms(cell["ipopt"]), ms(cell["ipopt tuned"]), ms(cell["pflow"]), f"**{ratio(better, cell['pflow'])}**"


def large_opf(rows):
    yield "Grid", "Iterations", "Seconds", "Peak memory, MB"
    for name, cells in rows.items():
        yield name, cells["pflow"]["iterations"], f"{cells['pflow']['seconds']:.2f}", f"{cells['pflow']['peak_mb']:.0f}"


def pglib(rows):
    yield "Buses", "Cases", "Reached", "Median iterations", "Total seconds", "Missed"
    for least, most in ((3, 3400), (3401, 14000), (14001, 78484)):
        cases = [case for case in rows["all"]["pflow"]["cases"] if least <= case["buses"] <= most]
        missed = [case["name"].removeprefix("pglib_opf_") for case in cases if not case["reached"]]
        spent = f"{median(case['iterations'] for case in cases):.0f}", f"{sum(case['seconds'] for case in cases):.0f}"
        yield f"{least:,} to {most:,}", len(cases), len(cases) - len(missed), *spent, ", ".join(missed) or "none"


def variants(rows):
    yield "Method", "Start", "Losses", "Voltage deviation", "Loadability"
    for name, cells in rows.items():
        yield name, *(cell["counts"] for cell in cells.values())


def nose(rows):
    yield "Route", *rows
    yield "lightsim2grid, adaptive", *(ms(cells["lightsim2grid"]) for cells in rows.values())
    for side in list(next(iter(rows.values())))[1:-1]:
        yield (
            f"`{side}`",
            *(f"{ms(cells[side])} (**{ratio(cells['lightsim2grid'], cells[side])}**)" for cells in rows.values()),
        )
    yield "`exact_events` with reactive limits", *(ms(cells["limits"]) for cells in rows.values())


def margins(rows):
    yield "Reactive limits", "A full trace", "Margin screen", "Ratio", "Gain from 2 threads"
    for name, cell in rows.items():
        gains = f"**{ratio(cell['traces'], cell['screen'])}**", ratio(cell["screen"], cell["two threads"])
        yield name, ms(cell["traces"]), ms(cell["screen"]), *gains
