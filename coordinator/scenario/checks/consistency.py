"""Checks across the tables of a scenario, so that no key is accepted and then ignored."""

from typing import Any

from ....nodes.base.errors import InputError
from ....nodes.base.notices import Notice
from ....nodes.problem.limits import LIMITS, ReceiverLimit
from ....nodes.rules.base import Rule
from ....nodes.rules.catalogue import ignored_by, objective_of, published_by
from ....nodes.rules.standard.responses import Response
from ..parsing.size_limits import MOST_DIRECT_LINKS
from ..schema import Channel, Document, RandomLayout
from .remedies import Remedy

MONITORS = "monitors"
"""Among keys of limits, it stands for all those of monitors and budgets."""
_MATRIX_KEYS = {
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
}
_SERIES_KEYS = ("slots_per_sample", "past_end")
_CELL_KEYS = ("direction", "station_p_max")
_MODEL_KEYS = {
    "power_law": {"direct", "cross", "exponent", "min_distance"},
    "itu_p1411": {"frequency_ghz", "antenna_height", "direct_gain_db", "min_distance"},
    "3gpp_macro": {"loss_at_1km_db", "loss_per_decade_db", "min_distance"},
    "rayleigh": set[str](),
}


def _refuse(checks: list[tuple[str, Any, str]]) -> None:
    for key, refused, reason in checks:
        if refused:
            raise InputError(f"{key}: {reason}")


def _check_layout(layout: RandomLayout, channel: Channel) -> None:
    if layout.cells:
        idle, reason = (
            {"links", "side", "longest"},
            "it has no effect on cells, which take users_per_cell and site_distance",
        )
        checks = [
            ("channel.model", channel.model != "3gpp_macro", 'layout.cells needs "3gpp_macro"'),
            (
                "channel.direction",
                channel.direction is None,
                'layout.cells needs "uplink" or "downlink"',
            ),
        ]
    elif channel.model == "rayleigh":
        idle = set(RandomLayout.model_fields) - {"links", "kinds"}
        reason = 'model "rayleigh" has no positions, and draws by channel.seed'
        checks = [("layout.links", layout.links is None, "this key is required")]
    else:
        idle, reason = {"users_per_cell", "site_distance"}, "it needs cells"
        checks = [
            (f"layout.{key}", getattr(layout, key) is None, "this key is required")
            for key in ("links", "side")
        ]
        checks.append(("layout.shortest", layout.shortest > layout.longest, "it is above longest"))
    _refuse(
        [
            *((f"layout.{key}", True, reason) for key in sorted(idle & layout.model_fields_set)),
            *checks,
        ]
    )


def check_channel(spec: Document) -> None:
    channel, layout = spec.channel, spec.layout
    given, placed = channel.model_fields_set, channel.model != "rayleigh"
    in_cells = layout.cells if layout else channel.serving and channel.model is None
    _refuse(
        [
            (
                "channel",
                (channel.gains is None) == (channel.model is None),
                "give either gains or model",
            ),
            ("layout", layout and channel.model is None, "random positions need channel.model"),
            (
                "layout",
                layout and spec.links,
                "it makes the links; put their keys in [defaults] or [[layout.kinds]]",
            ),
            (
                "channel.fading",
                not placed and "fading" in given,
                'model "rayleigh" is that fading already',
            ),
            (
                "links",
                channel.model and not (layout or spec.links),
                "channel.model needs [[links]] or [layout]",
            ),
            ("channel.index_axis", channel.index_axis and channel.index is None, "it needs index"),
            (
                "channel.order",
                channel.order and channel.format == "edges",
                "an edge list names both ends of a path",
            ),
            (
                "channel.labels",
                channel.labels and channel.format == "edges",
                "it has no effect on an edge list",
            ),
            *(
                (f"channel.{key}", key in given and channel.time_axis is None, "it needs time_axis")
                for key in _SERIES_KEYS
            ),
            (
                "channel.serving",
                channel.serving and channel.model and not in_cells,
                "it needs gains, or layout.cells",
            ),
            *(
                (
                    f"channel.{key}",
                    key in given and not in_cells,
                    "it needs serving, or layout.cells",
                )
                for key in _CELL_KEYS
            ),
            (
                "dynamics.rice_k",
                spec.dynamics.rice_k and spec.dynamics.doppler is None,
                "it needs doppler",
            ),
        ]
    )
    own = _MATRIX_KEYS if channel.model is None else _MODEL_KEYS[channel.model]
    source = "given gains" if channel.model is None else f'model "{channel.model}"'
    foreign = given & (_MATRIX_KEYS.union(*_MODEL_KEYS.values()) - own)
    _refuse([(f"channel.{key}", True, f"it has no effect on {source}") for key in sorted(foreign)])
    if layout is not None:
        _check_layout(layout, channel)


def check_method(spec: Document, rules: list[Rule]) -> None:
    """`rules` holds the rule as it is built for each epoch."""
    algorithm = spec.algorithm
    for key, reason in filter(None, (rule.unfit_setting() for rule in rules)):
        raise InputError(f"algorithm.{key}: {reason}")
    changing = spec.changes or spec.dynamics.doppler or spec.channel.time_axis is not None
    _refuse(
        [
            (
                "algorithm.compact",
                changing and algorithm.compact,
                "these bounds on the variables hold only for a fixed network",
            ),
            (
                "algorithm.multiplier_bound",
                algorithm.multiplier_bound and algorithm.multipliers == "orthant",
                'it needs multipliers = "box" or "ball"',
            ),
            (
                "cluster.topology",
                spec.cluster.topology == "direct" and algorithm.exchange == "reversed",
                'the reversed network sends no prices, so it has no "direct" topology',
            ),
            (
                "cluster.topology",
                spec.cluster.topology == "direct"
                and rules[0].link.direct.shape[-1] + len(spec.monitors) + len(spec.budgets)
                > MOST_DIRECT_LINKS,
                f'"direct" needs a connection for each pair of links, and is limited to {MOST_DIRECT_LINKS} links',
            ),
        ]
    )


def _permits_keep(spec: Document, key: str) -> bool:
    return spec.algorithm.protect and isinstance(LIMITS[key], ReceiverLimit)


def undefended_by(spec: Document, rule: Rule) -> tuple[str, ...]:
    """A rule that declares nothing defends every limit if it seeks an optimum, and none if it does not."""
    declared: object = rule.defends
    objective = objective_of(rule)
    defended = (
        (LIMITS if objective else ())
        if rule.defends is None or callable(declared)
        else rule.defends
    )
    heeds = published_by(rule) or spec.algorithm.protect or objective == "min-power"
    return (
        *(key for key in LIMITS if key not in defended and not _permits_keep(spec, key)),
        *[MONITORS] * (not heeds),
    )


def method_notes(spec: Document, rules: list[Rule], moving: bool) -> list[Notice]:
    notes: list[Notice] = []
    if ignored := list(
        dict.fromkeys(
            key for rule in rules for key in ignored_by(rule) if not _permits_keep(spec, key)
        )
    ):
        text = f"the method {spec.algorithm.method!r} does not enforce {', '.join(ignored)}"
        notes.append(Notice("limit_ignored", text))
    if (
        isinstance(rules[0], Response)
        and rules[0].maximises_rate
        and objective_of(rules[0]) is None
    ):
        text = f"the method {spec.algorithm.method!r} seeks the weighted sum rate"
        notes.append(Notice("utility_ignored", f"{text}; {Remedy.RATE_UTILITY.text()}"))
    if (spec.monitors or spec.budgets) and not (published_by(rules[0]) or spec.algorithm.protect):
        text = f"the method {spec.algorithm.method!r} hears no prices, so it ignores monitors and "
        text += f"budgets; {Remedy.PROTECT.text({'algorithm.protect': True})}"
        notes += [Notice("limit_ignored", text)] * (objective_of(rules[0]) != "min-power")
    if moving and spec.algorithm.compact:
        text = "algorithm.compact: its bounds are those of slot 0, and may shut out the optimum as terminals move"
        notes.append(Notice("compact_sets_stale", text))
    return notes
