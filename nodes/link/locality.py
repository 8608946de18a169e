"""A trial of a user's classes, before a run: is one link's result the same whatever the links beside it do?

The inline engine hands a rule all links and seeds in one array, so a call such as `np.mean` would mix them there, and
give a result that no network of real links can. Here the code takes some steps on made-up feedback: alone, among
the others, and among others that get different feedback.
"""

from dataclasses import replace

import numpy as np

from ..base.errors import InputError
from ..base.notices import Notice
from ..base.numerics import Array
from .group import LinkGroup
from .knowledge import Knowledge
from .making import uses_plugins
from .settings import LinkSettings

_ROUNDS = 12
_MOST_LINKS_TRIED = 3


def _steps(settings: LinkSettings, knowledge: Knowledge, sinr: Array, heard: Array) -> Array | None:
    """`[round, row, seed, channel, link]`. None if the code fails, which the run itself will report."""
    try:
        group = LinkGroup(settings, knowledge)
        tables = np.empty((_ROUNDS, group.layout.rows, *group.shape))
        for table, own_sinr, own_heard in zip(tables, sinr, heard, strict=True):
            group.advance(own_sinr, [own_heard] * len(group.published))
            group.fill(table)
    except Exception:
        return None
    return tables


def _differ(first: Array, second: Array) -> bool:
    return not np.allclose(first, second, rtol=1e-6, atol=1e-9, equal_nan=True)


def check_locality(settings: LinkSettings, knowledge: Knowledge) -> list[Notice]:
    """Refuses code that mixes links or seeds, and warns of code that does not repeat."""
    if not (names := uses_plugins(settings, knowledge)):
        return []
    whose = " or ".join(map(repr, names))
    always = [replace(fault, first_slot=0, last_slot=None) for fault in settings.faults if fault.on != "link"]
    settings = replace(settings, seeds=[0, 1], faults=always, absences=[[]] * len(settings.links), protection=None)
    size = settings.transmitters
    settings, knowledge = settings.select(0, size), knowledge.select(0, size)
    params, senders = knowledge.params, size if settings.hears is None else settings.network_size
    factors = 10 ** np.random.default_rng(0).uniform(-1, 1, (4, _ROUNDS, 2, params.channels, senders))
    sinr, heard = 3 * factors[0, ..., :size], factors[1] / params.noise.mean()
    with np.errstate(all="ignore"):
        together, again = (_steps(settings, knowledge, sinr, heard) for _ in range(2))
        if together is None or again is None:
            return []
        if _differ(together, again):
            text = f"{whose} gave two results for one input, so its runs cannot be repeated or resumed exactly"
            return [Notice("unrepeatable_code", f"{text}; keep all memory in the state, and draw no random numbers")]
        for link in np.unique(np.linspace(0, size - 1, _MOST_LINKS_TRIED).astype(int)).tolist():
            own = (..., slice(1), slice(None), slice(link, link + 1))
            needed = (..., slice(1), slice(None), slice(None)) if settings.exchange == "broadcast" else own
            other_sinr, other_heard = sinr * factors[2, ..., :size], heard * factors[3]
            other_sinr[own], other_heard[needed] = sinr[own], heard[needed]
            among_others = _steps(settings, knowledge, other_sinr, other_heard)
            alone = _steps(replace(settings.select(link), seeds=[0]), knowledge.select(link), sinr[own], heard[needed])
            if (among_others is not None and _differ(among_others[own], together[own])) or (
                alone is not None and _differ(alone, together[own])
            ):
                raise InputError(
                    f"{whose} is not local: link {link + 1}'s step depends on other links' or seeds' values. Use "
                    "element-wise functions only, and self.ops.total for a sum over channels, not np.mean or np.max"
                )
    return []
