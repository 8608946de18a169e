"""Checks of users' rules, faults and utilities, made before a run so that none misleads in silence.

1. A rule that is declared traceable is traced, which refuses whatever would mix links on arrays.
2. The code takes some steps on made-up feedback. It takes them again, restored from its saved
   state before each. A difference shows random numbers, or memory that a restart would lose.
3. Faults and utilities are given all links in one array, so they could mix links. Some links
   therefore take the same steps alone, and among others that get different feedback.
"""

from dataclasses import replace

import numpy as np

from ..base.errors import InputError, SinrlabError, no_exit
from ..base.notices import Notice
from ..base.numerics import Array
from ..faults.catalogue import FAULTS
from ..kernels.choice import is_traceable
from ..kernels.traced import check_traceable
from ..link.group import LinkGroup
from ..link.local_csi import LocalCsi
from ..link.settings import LinkSettings
from ..problem.utilities import UTILITIES
from ..rules.catalogue import DEFAULT_METHOD, RULES, Method

_ROUNDS = 12
_TRIALS = 2
_MOST_LINKS_TRIED = 3


def plugin_faults(settings: LinkSettings) -> set[str]:
    return {fault.kind for fault in settings.faults if not FAULTS.is_built_in(fault.kind)}


def plugin_utilities(csi: LocalCsi) -> set[str]:
    names = {spec.name for spec in csi.params.utilities()}
    return {name for name in names if not UTILITIES.is_built_in(name)}


class _Trial:
    """A dozen rounds of made-up feedback, `[round, trial, channel, link or sender]`."""

    def __init__(self, settings: LinkSettings, csi: LocalCsi) -> None:
        faults = [
            replace(fault, first_slot=0, last_slot=None)
            for fault in settings.faults
            if fault.on != "link"
        ]
        settings = replace(
            settings,
            seeds=list(range(_TRIALS)),
            faults=faults,
            absences=[[]] * len(settings.links),
            protection=None,
        )
        self._size = settings.transmitters
        self._settings = settings.select(0, self._size)
        self._csi = csi.select(0, self._size)
        self._random = np.random.default_rng(0)
        params = self._csi.params
        senders = self._size if settings.exchange == "reversed" else settings.network_size
        self._sinr = 3 * self._factors((_ROUNDS, _TRIALS, params.channels, self._size))
        self._heard = self._factors((_ROUNDS, _TRIALS, params.channels, senders))
        self._heard /= params.noise.mean()
        self._reports = _reports(self._settings, self._csi, self._sinr, self._heard)

    def _factors(self, shape: tuple[int, ...]) -> Array:
        return 10 ** self._random.uniform(-1, 1, shape)

    def repeats(self) -> bool:
        again = _reports(self._settings, self._csi, self._sinr, self._heard, restarts=True)
        return _agree(self._reports, again)

    def link_that_depends_on_others(self) -> int | None:
        links = np.unique(np.linspace(0, self._size - 1, _MOST_LINKS_TRIED).astype(int)).tolist()
        return next((link for link in links if not self._is_local(link)), None)

    def _is_local(self, link: int) -> bool:
        of_link = np.s_[..., :1, :, link : link + 1]
        heard_by_link = of_link if self._settings.exchange == "reversed" else np.s_[..., :1, :, :]
        sinr = self._sinr * self._factors(self._sinr.shape)
        heard = self._heard * self._factors(self._heard.shape)
        sinr[of_link] = self._sinr[of_link]
        heard[heard_by_link] = self._heard[heard_by_link]
        among_others = _reports(self._settings, self._csi, sinr, heard)
        alone = _reports(
            replace(self._settings.select(link), seeds=[0]),
            self._csi.select(link),
            sinr[of_link],
            heard[heard_by_link],
        )
        expected = self._reports[of_link]
        return _agree(among_others[of_link], expected) and _agree(alone, expected)


def _reports(
    settings: LinkSettings, csi: LocalCsi, sinr: Array, heard: Array, restarts: bool = False
) -> Array:
    """`[round, row, trial, channel, link]`. With `restarts`, each round has fresh objects."""
    group = LinkGroup(settings, csi, "sweep")
    reports = np.empty((_ROUNDS, group.layout.rows, *group.shape))
    for number in range(_ROUNDS):
        if restarts:
            saved = group.round, group.report(), group.memory.to_bytes()
            group = LinkGroup(settings, csi, "sweep")
            group.restore(*saved)
        group.advance(sinr[number], [heard[number]] * len(group.message))
        group.fill(reports[number])
    return reports


def _agree(first: Array, second: Array) -> bool:
    return np.allclose(first, second, rtol=1e-6, atol=1e-9, equal_nan=True)


def check_plugins(settings: LinkSettings, csi: LocalCsi) -> list[Notice]:
    """Refuses code that mixes links or trials, and warns of code that does not repeat."""
    on_arrays = plugin_faults(settings) | plugin_utilities(csi)
    names = set(on_arrays)
    if settings.method.is_policy:
        # A policy has checks of its own, so a built-in method takes its place in these.
        settings = replace(settings, method=Method(DEFAULT_METHOD))
    if not RULES.is_built_in(settings.method.name):
        names.add(settings.method.name)
        if is_traceable(RULES[settings.method.name]):
            first_link = settings.select(0)
            check_traceable(first_link.rule_factory, first_link.local_problem(csi.select(0)))
    if not names:
        return []
    whose = " or ".join(repr(name) for name in sorted(names))
    try:
        with np.errstate(all="ignore"), no_exit():
            trial = _Trial(settings, csi)
            repeats = trial.repeats()
            link = trial.link_that_depends_on_others() if repeats and on_arrays else None
    except InputError:
        raise
    except Exception as error:
        # Real feedback may never lead there. If it does, the run reports the error in full.
        cause = error if isinstance(error, SinrlabError) else f"{type(error).__name__}: {error}"
        text = f"{whose} could not be checked, since it fails on made-up feedback ({cause})"
        return [Notice("unchecked_code", text)]
    if link is not None:
        raise InputError(
            f"{whose} is not local: link {link + 1}'s step depends on other links' or seeds' "
            "values. Use element-wise functions only, and self.ops.total for a sum over channels, "
            "not np.mean or np.max"
        )
    if not repeats:
        text = (
            f"{whose} gave two results for one input, so its runs cannot be repeated or resumed "
            "exactly; keep all memory in the state, and draw no random numbers"
        )
        return [Notice("unrepeatable_code", text)]
    return []
