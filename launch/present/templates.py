"""The commented scenarios that `sinrlab new` writes."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ...coordinator.scenario.parsing.size_limits import check_size
from ...coordinator.scenario.schema import FORMAT
from ...coordinator.scenario.schema.channel import RandomLayout
from ...nodes.base.errors import InputError

_POWER_LAW = """\
model = "power_law"        # gain = direct or cross, times distance^-exponent
direct = 0.5
cross = 0.05
exponent = 2.5"""
_ITU = """\
model = "itu_p1411"        # ITU-R P.1411, line of sight
frequency_ghz = 2.4
antenna_height = 1.5       # metres
direct_gain_db = 2.5       # antenna gain on a link's own path"""
_MACRO = """\
model = "3gpp_macro"       # the usual path loss of a macro cell at 2 GHz
loss_at_1km_db = 128.1
loss_per_decade_db = 37.6"""
_RAYLEIGH = 'model = "rayleigh"         # every gain is exponential with mean 1'


class _ModelDefaults(NamedTuple):
    """A channel model's keys in TOML, and the setting in which it is usually studied.

    That setting has `links` links on a square of `side` metres, each from `shortest` to `longest`
    metres long.
    """

    keys: str
    noise: str
    p_max: str
    interference_max: str
    links: int = 10
    side: float = 30.0
    shortest: float = 1.0
    longest: float = 3.0
    shadowing_db: float = 0.0


_MODELS = {
    "power_law": _ModelDefaults(_POWER_LAW, "-41 dBm", "6 dBm", "-30 dBm"),
    "itu_p1411": _ModelDefaults(
        _ITU, "-102 dBm", "40 dBm", "-60 dBm", links=20, side=500.0, shortest=2.0, longest=65.0
    ),
    "3gpp_macro": _ModelDefaults(
        _MACRO,
        "-95 dBm",
        "23 dBm",
        "-60 dBm",
        side=1500.0,
        shortest=35.0,
        longest=250.0,
        shadowing_db=8.0,
    ),
    "rayleigh": _ModelDefaults(_RAYLEIGH, "1 mW", "1 mW", "2 mW"),
}
_DEFAULT_LINKS = 10
_DEFAULT_USERS_PER_CELL = 2

_TEMPLATE = """\
# Try it:  sinrlab check FILE,  sinrlab solve FILE,  sinrlab run FILE
format = {format}
channels = {channels}
seed = 0                   # of the faults

[channel]
{channel}\
# For your own gains, replace this table's keys by:
# gains = "gains.csv"      # or .npy, .npz, .mat
# rows = "transmitter"     # or "receiver"

[defaults]                 # any link key; a link's own value wins
noise = "{noise}"
{p_max}
{utility}
weight = 1.0
{constraints}

[algorithm]
method = "augmented"       # needs no tuning; "gradient" is the paper's
exchange = "broadcast"     # or "reversed"
protect = true             # meet interference constraints in every slot; it needs "broadcast"
slots = 2000

# [[monitors]]             # a protected receiver that sends nothing
{monitor_position}\
# interference_max = "{interference}"

# [[faults]]
# kind = "drop"
# on = "price"
# probability = 0.3

{links}"""
_LOG_UTILITY = 'utility = "log"            # or "rate", "loglog", or "alpha" with alpha = -1'
_SUM_RATE = 'utility = "rate"           # the sum rate; "log" is fairer to weak links'
_ONE_CHANNEL = '# sinr_min = "0 dB"\n# sinr_max = "20 dB"\n# interference_max = "{interference}"'
_MANY_CHANNELS = (
    '# qos_min = {{ utility = "log", value = 1.0 }}\n# interference_total_max = "{interference}"'
)


def _line(setting: str, comment: str = "") -> str:
    """One line of TOML, with its comment in the template's column."""
    return f"{setting:<26} # {comment}\n" if comment else f"{setting}\n"


_LAYOUT_HEADING = _line("[layout]", "sweep --networks N draws N networks")


@dataclass(frozen=True)
class TemplateChoices:
    """The flags of `sinrlab new`. None stands for one that was not given."""

    links: int | None
    model: str | None
    channels: int
    shadowing_db: float | None
    fading: str
    seed: int
    side: float | None
    as_layout: bool
    cells: int | None
    users_per_cell: int | None
    direction: str | None

    @property
    def is_downlink(self) -> bool:
        return bool(self.cells) and self.direction != "uplink"


def _refuse_flags(flags: dict[str, object], reason: str) -> None:
    for flag, value in flags.items():
        if value:
            raise InputError(f"--{flag} {reason}")


def _check_choices(choices: TemplateChoices, model: str) -> None:
    if choices.cells:
        if model != "3gpp_macro":
            raise InputError("--cells needs --model 3gpp_macro")
        _refuse_flags({"links": choices.links, "side": choices.side}, "has no effect with --cells")
        return
    _refuse_flags(
        {"users-per-cell": choices.users_per_cell, "direction": choices.direction}, "needs --cells"
    )
    if model == "rayleigh":
        _refuse_flags(
            {"side": choices.side, "fading": choices.fading != "none"},
            "has no effect with --model rayleigh",
        )


def _channel_keys(choices: TemplateChoices, model: str) -> str:
    """The content of `[channel]`."""
    defaults = _MODELS[model]
    has_positions = model != "rayleigh"
    shadowing_db = defaults.shadowing_db if choices.shadowing_db is None else choices.shadowing_db
    text = f"{defaults.keys}\n"
    if has_positions:
        text += _line("min_distance = 1.0", "metres; shorter paths count as this long")
    text += _line(f"shadowing_db = {shadowing_db}", "standard deviation of log-normal shadowing")
    if has_positions:
        comment = '"none", or "rayleigh": drawn once for each path and channel'
        text += _line(f'fading = "{choices.fading}"', comment)
    text += _line(f"seed = {choices.seed}", "of the shadowing and the fading")
    if choices.cells:
        direction = "downlink" if choices.is_downlink else "uplink"
        text += _line(f'direction = "{direction}"')
        comment = "without this key, each user stays with its own cell"
        text += _line('serving = "strongest"', comment)
    if choices.is_downlink:
        text += _line('station_p_max = "46 dBm"', "one budget for all the users of a station")
    return text


def _cell_layout(cells: int, users_per_cell: int, seed: int) -> str:
    return (
        _LAYOUT_HEADING
        + _line(f"cells = {cells}", "hexagons: one, and then rings around it")
        + _line(f"users_per_cell = {users_per_cell}")
        + _line("site_distance = 500.0", "metres between neighbouring stations")
        + _line(f"seed = {seed}", "of the positions")
    )


def _scattered_links(choices: TemplateChoices, defaults: _ModelDefaults, links: int) -> str:
    """Links at random places in a square: a `[layout]` that draws them, or their positions."""
    # By default the area grows with the links, which keeps the density of the usual setting.
    side = choices.side or defaults.side * math.sqrt(links / defaults.links)
    if choices.as_layout:
        return (
            _LAYOUT_HEADING
            + _line(f"links = {links}")
            + _line(f"side = {side:.6}", "metres, of the square")
            + _line(f"shortest = {defaults.shortest}", "metres, of a link")
            + _line(f"longest = {defaults.longest}")
            + _line(f"seed = {choices.seed}", "of the positions")
        )
    transmitters, receivers = RandomLayout(
        links=links,
        side=side,
        shortest=defaults.shortest,
        longest=defaults.longest,
        seed=choices.seed,
    ).positions()
    text = "# One table a link. Positions are in metres.\n"
    for tx, rx in zip(transmitters.round(3).tolist(), receivers.round(3).tolist(), strict=True):
        text += f"\n[[links]]\ntx = {tx}\nrx = {rx}\n"
    return text


def new_scenario(choices: TemplateChoices) -> str:
    """The text of the scenario."""
    model = choices.model or ("3gpp_macro" if choices.cells else "power_law")
    _check_choices(choices, model)
    defaults = _MODELS[model]
    users_per_cell = choices.users_per_cell or _DEFAULT_USERS_PER_CELL
    link_count = choices.links or _DEFAULT_LINKS
    if choices.cells:
        link_count = choices.cells * users_per_cell
    check_size(link_count, choices.channels)

    if choices.cells:
        links = _cell_layout(choices.cells, users_per_cell, choices.seed)
        # The first station stands at the origin.
        monitor_position = "# rx = [10.0, 0.0]\n"
    elif model == "rayleigh":
        links = _LAYOUT_HEADING + _line(f"links = {link_count}")
        monitor_position = ""
    else:
        links = _scattered_links(choices, defaults, link_count)
        monitor_position = "# rx = [0.0, 0.0]\n"

    p_max = f'p_max = "{defaults.p_max}"'
    if choices.is_downlink:
        # The stations' budgets take its place.
        p_max = f"# {p_max}"
    constraints = _ONE_CHANNEL if choices.channels == 1 else _MANY_CHANNELS
    return _TEMPLATE.format(
        format=FORMAT,
        channels=choices.channels,
        channel=_channel_keys(choices, model),
        noise=defaults.noise,
        p_max=p_max,
        utility=_SUM_RATE if model == "rayleigh" else _LOG_UTILITY,
        constraints=constraints.format(interference=defaults.interference_max),
        monitor_position=monitor_position,
        interference=defaults.interference_max,
        links=links,
    )
