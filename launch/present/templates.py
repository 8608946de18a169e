"""The commented scenarios that `sinrlab new` writes."""

import math
from typing import NamedTuple

from ...coordinator.scenario.parsing.size_limits import check_size
from ...coordinator.scenario.schema import FORMAT, RandomLayout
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


class _Usual(NamedTuple):
    """A model's keys and its usual setting, which has `links` links on a square of `side` metres."""

    keys: str
    noise: str
    p_max: str
    interference: str
    links: int = 10
    side: float = 30.0
    shortest: float = 1.0
    longest: float = 3.0
    shadowing_db: float = 0.0


_MODELS = {
    "power_law": _Usual(_POWER_LAW, "-41 dBm", "6 dBm", "-30 dBm"),
    "itu_p1411": _Usual(_ITU, "-102 dBm", "40 dBm", "-60 dBm", 20, 500.0, 2.0, 65.0),
    "3gpp_macro": _Usual(_MACRO, "-95 dBm", "23 dBm", "-60 dBm", 10, 1500.0, 35.0, 250.0, 8.0),
    "rayleigh": _Usual(_RAYLEIGH, "1 mW", "1 mW", "2 mW"),
}

_TEMPLATE = """\
# Try it:  sinrlab check FILE,  sinrlab solve FILE,  sinrlab run FILE
format = {format}
channels = {channels}
seed = 0                   # of the faults

[channel]
{model}\
# For your own gains, replace this table's keys by:
# gains = "gains.csv"      # or .npy, .npz, .mat
# rows = "transmitter"     # or "receiver"

[defaults]                 # any link key; a link's own value wins
noise = "{noise}"
{p_max}
{utility}
weight = 1.0
{limits}

[algorithm]
method = "augmented"       # needs no tuning; "gradient" is the paper's
exchange = "broadcast"     # or "reversed"
protect = true             # keep limits on interference in every slot; it needs "broadcast"
slots = 2000

# [[monitors]]             # a protected receiver that sends nothing
{place}\
# interference_max = "{interference}"

# [[faults]]
# kind = "drop"
# on = "price"
# probability = 0.3

{ending}"""
_LOG_UTILITY = 'utility = "log"            # or "rate", "loglog", or "alpha" with alpha = -1'
_SUM_RATE = 'utility = "rate"           # the sum rate; "log" is fairer to weak links'
_ONE_CHANNEL = '# sinr_min = "0 dB"\n# sinr_max = "20 dB"\n# interference_max = "{interference}"'
_MANY_CHANNELS = (
    '# qos_min = {{ utility = "log", value = 1.0 }}\n# interference_total_max = "{interference}"'
)


def _lines(*pairs: tuple[str, str]) -> str:
    return "".join(f"{key:<26} # {comment}\n" if comment else f"{key}\n" for key, comment in pairs)


def _layout(*pairs: tuple[str, str]) -> str:
    return _lines(("[layout]", "sweep --networks N draws N networks"), *pairs)


def _scattered(links: int, model: str, side: float | None, seed: int, as_layout: bool) -> str:
    """By default the area grows with the links, so that their density stays that of the model's usual setting."""
    usual = _MODELS[model]
    side = side or usual.side * math.sqrt(links / usual.links)
    if as_layout:
        return _layout(
            (f"links = {links}", ""),
            (f"side = {side:.6}", "metres, of the square"),
            (f"shortest = {usual.shortest}", "metres, of a link"),
            (f"longest = {usual.longest}", ""),
            (f"seed = {seed}", "of the positions"),
        )
    layout = RandomLayout(
        links=links, side=side, shortest=usual.shortest, longest=usual.longest, seed=seed
    )
    ends = zip(*(positions.round(3).tolist() for positions in layout.positions()), strict=True)
    tables = "".join(f"\n[[links]]\ntx = {tx}\nrx = {rx}\n" for tx, rx in ends)
    return f"# One table a link. Positions are in metres.\n{tables}"


def _check_choices(given: dict[str, object], cells: int | None, model: str) -> None:
    if cells and model != "3gpp_macro":
        raise InputError("--cells needs --model 3gpp_macro")
    for flag in ("users-per-cell", "direction") if not cells else ():
        if given[flag]:
            raise InputError(f"--{flag} needs --cells")
    for flag in ("links", "side") if cells else ("side", "fading") if model == "rayleigh" else ():
        if given[flag]:
            raise InputError(
                f"--{flag} has no effect with {'--cells' if cells else '--model rayleigh'}"
            )


def new_scenario(
    links: int | None,
    model: str | None,
    channels: int,
    shadowing_db: float | None,
    fading: str,
    seed: int,
    side: float | None,
    as_layout: bool,
    cells: int | None,
    users_per_cell: int | None,
    direction: str | None,
) -> str:
    """None stands for a flag that was not given."""
    model = model or ("3gpp_macro" if cells else "power_law")
    flags = {"links": links, "side": side, "users-per-cell": users_per_cell, "direction": direction}
    _check_choices({**flags, "fading": fading != "none"}, cells, model)
    usual, users, downlink = (
        _MODELS[model],
        users_per_cell or 2,
        bool(cells) and direction != "uplink",
    )
    check_size(links := cells * users if cells else links or 10, channels)
    shadowing_db = usual.shadowing_db if shadowing_db is None else shadowing_db
    channel = [(f"shadowing_db = {shadowing_db}", "standard deviation of log-normal shadowing")]
    if model != "rayleigh":
        channel.insert(0, ("min_distance = 1.0", "metres; shorter paths count as this long"))
        channel.append(
            (f'fading = "{fading}"', '"none", or "rayleigh": drawn once for each path and channel')
        )
    channel.append((f"seed = {seed}", "of the shadowing and the fading"))
    if cells:
        channel.append((f'direction = "{"downlink" if downlink else "uplink"}"', ""))
        channel.append(
            ('serving = "strongest"', "without this key, each user stays with its own cell")
        )
        channel += [
            ('station_p_max = "46 dBm"', "one budget for all the users of a station")
        ] * downlink
        ending = _layout(
            (f"cells = {cells}", "hexagons: one, and then rings around it"),
            (f"users_per_cell = {users}", ""),
            ("site_distance = 500.0", "metres between neighbouring stations"),
            (f"seed = {seed}", "of the positions"),
        )
    elif model == "rayleigh":
        ending = _layout((f"links = {links}", ""))
    else:
        ending = _scattered(links, model, side, seed, as_layout)
    return _TEMPLATE.format(
        format=FORMAT,
        channels=channels,
        model=f"{usual.keys}\n{_lines(*channel)}",
        noise=usual.noise,
        utility=_SUM_RATE if model == "rayleigh" else _LOG_UTILITY,
        p_max=f'{"# " * downlink}p_max = "{usual.p_max}"',
        limits=(_ONE_CHANNEL if channels == 1 else _MANY_CHANNELS).format(
            interference=usual.interference
        ),
        place=""
        if model == "rayleigh"
        else "# rx = [10.0, 0.0]\n"
        if cells
        else "# rx = [0.0, 0.0]\n",
        interference=usual.interference,
        ending=ending,
    )
