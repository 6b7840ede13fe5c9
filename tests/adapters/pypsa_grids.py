"""A MATPOWER case as a PyPSA network with snapshots."""

import numpy as np
import pandas as pd
import pypsa


def with_snapshots(net, count, v_nom=220.0):
    """Each load has its own factor in each snapshot, and the units follow the total."""
    n, rng, bus, gen, branch = pypsa.Network(), np.random.default_rng(0), net.bus, net.gen, net.branch
    n.set_snapshots(pd.date_range("2030-01-01", periods=count, freq="h"))
    names, ohms = bus.id.astype(str), v_nom**2 / net.base_mva
    held = dict(zip(gen.bus.tolist(), gen.vm_set_pu.tolist(), strict=True))
    n.add("Bus", names, v_nom=v_nom, v_mag_pu_set=[held.get(id, 1.0) for id in bus.id.tolist()])
    factors = rng.uniform(0.95, 1.05, (count, len(bus))) * np.linspace(1, 0.85, count)[:, None]
    p, q = (pd.DataFrame(factors * values, n.snapshots, names) for values in (bus.load_p_mw, bus.load_q_mvar))
    n.add("Load", names, bus=names, p_set=p, q_set=q)
    has_shunt = (bus.shunt_g_mw != 0) | (bus.shunt_b_mvar != 0)
    g, b = bus.shunt_g_mw[has_shunt] / v_nom**2, bus.shunt_b_mvar[has_shunt] / v_nom**2
    n.add("ShuntImpedance", names[has_shunt], bus=names[has_shunt], g=g, b=b)
    units = [f"unit {k}" for k in range(len(gen))]
    outputs = pd.DataFrame(np.outer(p.sum(axis=1) / bus.load_p_mw.sum(), gen.p_mw), n.snapshots, units)
    control = np.where(np.isin(gen.bus, bus.id[bus.type == 3]), "Slack", np.where(gen.in_service, "PV", "PQ"))
    n.add(
        "Generator", units, bus=gen.bus.astype(str), control=control, p_set=outputs * gen.in_service, p_nom=gen.p_max_mw
    )

    for kind, chosen in (("Line", branch.tap == 0), ("Transformer", branch.tap != 0)):
        own = branch.take(chosen)
        rating = np.where(own.rate_a_mva > 0, own.rate_a_mva, 100.0)
        scale = ohms if kind == "Line" else rating / net.base_mva
        columns = {"r": own.r_pu * scale, "x": own.x_pu * scale, "b": own.b_pu / scale, "s_nom": rating}
        if kind == "Transformer":
            columns |= {"tap_ratio": own.tap, "phase_shift": own.shift_deg, "model": "pi"}
        ends = {"bus0": own.from_bus.astype(str), "bus1": own.to_bus.astype(str)}
        n.add(kind, (np.flatnonzero(chosen) + 1).astype(str), **ends, **columns)
    return n
