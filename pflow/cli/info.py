"""`pflow info`."""

from . import flags, terminal


def info(case: flags.Case, json: flags.Json = False) -> None:
    """Show what a case holds, and what studies would repair or leave out."""
    import numpy as np

    from ..io.files import load
    from ..network.grid import ratings
    from ..network.topology import Topology
    from ..table import some

    with terminal.reporting_errors(), terminal.working():
        net = load(case)
        topology = Topology(net)
    bus, gen, branch = net.bus, net.gen, net.branch
    facts = {
        "name": net.name,
        "base_mva": net.base_mva,
        "buses": len(bus),
        "energised_buses": topology.energised.sum(),
        "islands": topology.islands,
        "reference_buses": bus.id[topology.reference[topology.live_island]].tolist(),
        "base_kv": np.unique(bus.base_kv[bus.base_kv > 0])[::-1].tolist(),
        "load_p_mw": bus.load_p_mw.sum(),
        "load_q_mvar": bus.load_q_mvar.sum(),
        "generators": len(gen),
        "running_generators": topology.running.sum(),
        "generation_mw": gen.p_mw[topology.running].sum(),
        "capacity_mw": gen.p_max_mw[topology.running].sum(),
        "branches": len(branch),
        "branches_in_service": topology.in_service.sum(),
        "transformers": ((branch.tap != 0) | (branch.shift_deg != 0)).sum(),
        "phase_shifts": np.count_nonzero(branch.shift_deg),
        "rated_branches": np.isfinite(ratings(net, "A")).sum(),
        "tap_changers": len(net.tap_changer),
        "phase_shifters": len(net.phase_shifter),
        "cost_curves": len(net.cost_p) + len(net.cost_q),
    }
    notes = [*net.notes, *topology.notes]
    terminal.warn(notes)
    if json:
        terminal.print_json(facts | {"notes": notes})
        return
    for name, value in facts.items():
        items = value if isinstance(value, list) else [value]
        shown = [f"{item:.10g}" if isinstance(item, float) else item for item in items]
        print(f"{name.replace('_', ' '):<21}{some(shown, 12) or '-'}")
