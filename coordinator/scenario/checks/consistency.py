"""Checks across the tables of a scenario, so that no key is accepted and then ignored."""

from collections.abc import Collection, Iterable

import numpy as np

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.policies.base import Policy
from ....nodes.problem.limits import LIMITS, ReceiverLimit
from ....nodes.rules.base import Rule
from ....nodes.rules.catalogue import ignored_by, objective_of, published_by
from ....nodes.rules.policy_rule import PolicyRule
from ....nodes.rules.standard.responses import Response
from ..parsing.size_limits import MOST_DIRECT_LINKS
from ..schema import Channel, Document, RandomLayout, Section
from .cell_free import LOSS_KEYS, PILOT_KEYS, check_cell_free
from .remedies import Remedy
from .scheduling import MEAN_RATE_MIN, STATION_P_MAX, has_mean_rate_min, is_station_budget

MONITORS = "monitors"
"""Among keys of constraints, it stands for all those of monitors and budgets."""
# The keys of [channel] that apply to only some sources of gains.
_GIVEN_GAINS_KEYS = {
    "rows",
    "scale",
    "format",
    "variable",
    "labels",
    "order",
    "missing",
    "index",
    "index_axis",
    "channel_axis",
    "links",
    "time_axis",
    "signal_gains",
    "signal_variable",
}
_SERIES_KEYS = ("slots_per_sample", "past_end")
_CELL_KEYS = ("direction", "station_p_max")
_MODEL_KEYS = {
    "power_law": {"direct", "cross", "exponent", "min_distance"},
    "itu_p1411": {"frequency_ghz", "antenna_height", "direct_gain_db", "min_distance"},
    "3gpp_macro": {"loss_at_1km_db", "loss_per_decade_db", "min_distance"},
    "rayleigh": set[str](),
    "cell_free": LOSS_KEYS | PILOT_KEYS,
}


def _refuse_written(table: str, section: Section, keys: Iterable[str], reason: str) -> None:
    """Raises InputError if any of these keys was written in the table."""
    for key in keys:
        if key in section.model_fields_set:
            raise InputError(f"{table}.{key}: {reason}")


def check_channel(spec: Document) -> None:
    """Checks that `[channel]`, `[layout]`, `[[links]]` and `[dynamics]` fit together."""
    if spec.layout and spec.links:
        raise InputError(
            "layout: it makes the links; put their keys in [defaults] or [[layout.kinds]]"
        )
    if spec.channel.model == "cell_free":
        check_cell_free(spec)
        _check_dependent_keys(spec)
        return
    _check_source_of_gains(spec)
    _check_dependent_keys(spec)
    _check_keys_suit_source(spec.channel)
    if spec.layout is not None:
        _check_layout(spec.layout, spec.channel)


def _check_source_of_gains(spec: Document) -> None:
    channel = spec.channel
    if (channel.gains is None) == (channel.model is None):
        raise InputError("channel: give either gains or model")
    if spec.layout and channel.model is None:
        raise InputError("layout: random positions need channel.model")
    if channel.model == "rayleigh":
        _refuse_written("channel", channel, ["fading"], 'model "rayleigh" is that fading already')
    if channel.model and not (spec.layout or spec.links):
        raise InputError("links: channel.model needs [[links]] or [layout]")


def _check_dependent_keys(spec: Document) -> None:
    """Checks the keys that have an effect only with, or only without, another."""
    channel = spec.channel
    if channel.index_axis and channel.index is None:
        raise InputError("channel.index_axis: it needs index")
    if channel.order and channel.format == "edges":
        raise InputError("channel.order: an edge list names both ends of a path")
    if channel.labels and channel.format == "edges":
        raise InputError("channel.labels: it has no effect on an edge list")
    if channel.has_signal_gains:
        reason = "it cannot be used with signal_gains or signal_variable"
        _refuse_written("channel", channel, ["serving", "time_axis"], reason)
    if channel.time_axis is None:
        _refuse_written("channel", channel, _SERIES_KEYS, "it needs time_axis")
    if spec.layout is not None:
        has_cells = spec.layout.cells is not None
    else:
        has_cells = channel.serving is not None and channel.model is None
    if not has_cells and channel.model != "cell_free":
        if channel.serving and channel.model:
            raise InputError("channel.serving: it needs gains, or layout.cells")
        _refuse_written("channel", channel, _CELL_KEYS, "it needs serving, or layout.cells")
    if spec.dynamics.rice_k and spec.dynamics.doppler is None:
        raise InputError("dynamics.rice_k: it needs doppler")


def _check_keys_suit_source(channel: Channel) -> None:
    if channel.model is None:
        source, suitable = "given gains", _GIVEN_GAINS_KEYS
    else:
        source, suitable = f'model "{channel.model}"', _MODEL_KEYS[channel.model]
    unsuitable = _GIVEN_GAINS_KEYS.union(*_MODEL_KEYS.values()) - suitable
    _refuse_written("channel", channel, sorted(unsuitable), f"it has no effect on {source}")


def _check_layout(layout: RandomLayout, channel: Channel) -> None:
    _refuse_written("layout", layout, ["access_points"], 'it needs channel.model = "cell_free"')
    if layout.cells:
        reason = "it has no effect on cells, which take users_per_cell and site_distance"
        _refuse_written("layout", layout, ["links", "longest", "side"], reason)
        if channel.model != "3gpp_macro":
            raise InputError('channel.model: layout.cells needs "3gpp_macro"')
        if channel.direction is None:
            raise InputError('channel.direction: layout.cells needs "uplink" or "downlink"')
    elif channel.model == "rayleigh":
        of_positions = sorted(RandomLayout.model_fields.keys() - {"links", "kinds"})
        reason = 'model "rayleigh" has no positions, and draws by channel.seed'
        _refuse_written("layout", layout, of_positions, reason)
        if layout.links is None:
            raise InputError("layout.links: this key is required")
    else:
        _refuse_written("layout", layout, ["site_distance", "users_per_cell"], "it needs cells")
        for key in ("links", "side"):
            if getattr(layout, key) is None:
                raise InputError(f"layout.{key}: this key is required")
        if layout.shortest > layout.longest:
            raise InputError("layout.shortest: it is above longest")


def check_method(spec: Document, rules: list[Rule]) -> None:
    """Checks that `[algorithm]` suits the rest. `rules` holds the rule as built for each epoch."""
    algorithm = spec.algorithm
    for rule in rules:
        unfit = rule.unfit_setting()
        if unfit:
            key, reason = unfit
            raise InputError(f"algorithm.{key}: {reason}")
    network_changes = spec.changes or spec.dynamics.doppler or spec.channel.time_axis is not None
    if algorithm.compact and network_changes:
        raise InputError(
            "algorithm.compact: these bounds on the variables hold only for a fixed network"
        )
    if algorithm.multiplier_bound and algorithm.multipliers == "orthant":
        raise InputError('algorithm.multiplier_bound: it needs multipliers = "box" or "ball"')
    if spec.cluster.topology == "direct":
        _check_direct_topology(spec, links=np.shape(rules[0].link.direct)[-1])
    if isinstance(rules[0], PolicyRule):
        _check_policy(spec, rules[0].declared)


def _check_policy(spec: Document, policy: Policy) -> None:
    if spec.algorithm.exchange == "reversed":
        raise InputError(
            'algorithm.exchange: "reversed" gives a link one sum and no gains, so it cannot serve '
            'a policy; use "broadcast"'
        )
    if policy.message_size and spec.receiver.outlier_db is not None:
        raise InputError(
            "receiver.outlier_db: a policy's numbers may be negative, so they have no dB; screen "
            "them in the policy"
        )


def _policy_notes(spec: Document, policy: Policy) -> list[Notice]:
    notes: list[Notice] = []
    name = repr(spec.algorithm.method)
    if policy.needs_incoming_gains:
        text = (
            f"the policy {name} is told the gains from other transmitters, which a link cannot "
            "measure by itself"
        )
        notes.append(Notice("incoming_gains", text))
    if spec.algorithm.step is not None:
        notes.append(Notice("ignored_setting", f"algorithm.step: the policy {name} has no step"))
    return notes


def _check_direct_topology(spec: Document, links: int) -> None:
    if spec.algorithm.exchange == "reversed":
        raise InputError(
            'cluster.topology: the reversed network sends no prices, so it has no "direct" topology'
        )
    if links + len(spec.monitors) + len(spec.budgets) > MOST_DIRECT_LINKS:
        raise InputError(
            'cluster.topology: "direct" needs a connection for each pair of links, '
            f"and is limited to {MOST_DIRECT_LINKS} links"
        )


def _is_enforced_by_permits(spec: Document, key: str) -> bool:
    return spec.algorithm.protect and isinstance(LIMITS[key], ReceiverLimit)


def _ignores_monitors(spec: Document, rule: Rule) -> bool:
    """A link hears of monitors only by prices or permits. The least powers need neither."""
    only_stations = all(is_station_budget(spec, budget) for budget in spec.budgets)
    if STATION_P_MAX in _enforced_by(rule) and only_stations and not spec.monitors:
        return False
    return not (published_by(rule) or spec.algorithm.protect or objective_of(rule) == "min-power")


def _ignores_mean_rate_min(spec: Document, rule: Rule) -> bool:
    return has_mean_rate_min(spec) and MEAN_RATE_MIN not in _enforced_by(rule)


def _enforced_by(rule: Rule) -> Collection[str]:
    """A rule that declares nothing enforces every constraint if it has an objective, else none."""
    # A user's rule may have a method of this name, which is no declaration.
    declared: object = rule.defends
    if rule.defends is None or callable(declared):
        return LIMITS if objective_of(rule) else ()
    return rule.defends


def undefended_by(spec: Document, rule: Rule) -> tuple[str, ...]:
    """The keys of the constraints that neither the rule nor protection enforces.

    They include `MONITORS` if the rule ignores monitors and budgets.
    """
    enforced = _enforced_by(rule)
    keys = [key for key in LIMITS if key not in enforced and not _is_enforced_by_permits(spec, key)]
    if _ignores_monitors(spec, rule):
        keys.append(MONITORS)
    if _ignores_mean_rate_min(spec, rule):
        keys.append(MEAN_RATE_MIN)
    return tuple(keys)


def method_notes(spec: Document, rules: list[Rule], moving: bool) -> list[Notice]:
    """The warnings that the method ignores some part of the scenario.

    `rules` holds the rule as built for each epoch, and `moving` says whether terminals move.
    """
    notes: list[Notice] = []
    first_rule = rules[0]
    method = f"the method {spec.algorithm.method!r}"
    ignored_by_rule = dict.fromkeys(key for rule in rules for key in ignored_by(rule))
    ignored = [key for key in ignored_by_rule if not _is_enforced_by_permits(spec, key)]
    if _ignores_mean_rate_min(spec, first_rule):
        ignored.append(MEAN_RATE_MIN)
    if ignored:
        notes.append(Notice("limit_ignored", f"{method} does not enforce {', '.join(ignored)}"))
    if isinstance(first_rule, PolicyRule):
        notes += _policy_notes(spec, first_rule.declared)
    seeks_rate = isinstance(first_rule, Response | PolicyRule) and first_rule.maximises_rate
    if seeks_rate and objective_of(first_rule) is None:
        text = f"{method} seeks the weighted sum rate; {Remedy.RATE_UTILITY.text()}"
        notes.append(Notice("utility_ignored", text))
    ignores_cap = first_rule.link.has_utility_cap and not first_rule.heeds_sinr_cap
    if (
        ignores_cap
        and objective_of(first_rule) == "utility"
        and not isinstance(first_rule, PolicyRule)
    ):
        text = f"sinr_cap: {method} does not stop at the cap, though its run is judged with it"
        notes.append(Notice("ignored_setting", text))
    if (spec.monitors or spec.budgets) and _ignores_monitors(spec, first_rule):
        remedy = Remedy.PROTECT.text({"algorithm.protect": True})
        text = f"{method} hears no prices, so it ignores monitors and budgets; {remedy}"
        notes.append(Notice("limit_ignored", text))
    if moving and spec.algorithm.compact:
        text = (
            "algorithm.compact: its bounds are those of slot 0, and may shut out the optimum "
            "as terminals move"
        )
        notes.append(Notice("compact_sets_stale", text))
    return notes
