"""The [market] section of a study file."""

from typing import Any

from ...io.study_file import TomlTable
from .contract import Contract

_BY_NUMBER = dict[int, float]


def read_options(section: TomlTable) -> dict[str, Any]:
    """The keyword options of `MarketDispatch` that the section gives."""
    given = section.read(
        contracts=list[TomlTable],
        pool=bool,
        pool_gens=list[int],
        model=str,
        objective=str,
        loss_weight=float,
        branch_limits=bool,
        rating=str,
        vm_min_pu=float,
        vm_max_pu=float,
        fixed_cost=float | list[float] | _BY_NUMBER,
        fixed_cost_rule=str,
        generator_share=float,
        tol=float,
        max_iterations=int,
        tap_control=bool,
        shunt_control=bool,
        curtailment_price=float | dict[str, float],
    )
    return given | {"contracts": [_contract(entry) for entry in given.get("contracts", [])]}


def _contract(entry: TomlTable) -> Contract:
    given = entry.read(
        ["name"],
        name=str,
        gens=int | list[int],
        buses=int | list[int],
        load_p_mw=_BY_NUMBER,
        load_q_mvar=_BY_NUMBER,
        weight_p=float,
        weight_q=float,
    )
    with entry.blame():
        return Contract(**given)
