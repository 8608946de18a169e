"""The commented scenarios that `sinrlab new` writes."""

import math

from ...coordinator.scenario.caps import check_size
from ...coordinator.scenario.schema import FORMAT, RandomLayout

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

_TEMPLATE = """\
# Try it:  sinrlab check FILE,  sinrlab solve FILE,  sinrlab run FILE
format = {format}
channels = {channels}
seed = 0                   # of the faults

[channel]
{model}
min_distance = 1.0         # metres; shorter paths count as this long
shadowing_db = {shadowing_db:<11} # standard deviation of log-normal shadowing
fading = {fading:<17} # "none", or "rayleigh": drawn once for each path and channel
seed = {seed:<19} # of the shadowing and the fading
# For your own gains, replace this table's keys by:
# gains = "gains.csv"      # or .npy, .npz, .mat
# rows = "transmitter"     # or "receiver"

[defaults]                 # any link key; a link's own value wins
noise = "{noise}"
p_max = "{p_max}"
utility = "log"            # "loglog", or "alpha" with alpha = -1
weight = 1.0
{limits}

[algorithm]
method = "augmented"       # needs no tuning; "gradient" is the paper's
exchange = "broadcast"     # or "reversed"
protect = true             # keep limits on interference in every slot; it needs "broadcast"
slots = 2000

# [[monitors]]             # a protected receiver that sends nothing
# rx = [0.0, 0.0]
# interference_max = "{interference}"

# [[faults]]
# kind = "drop"
# on = "price"
# probability = 0.3

# One table a link. Positions are in metres.
"""
_ONE_CHANNEL = '# sinr_min = "0 dB"\n# sinr_max = "20 dB"\n# interference_max = "{interference}"'
_MANY_CHANNELS = '# qos_min = {{ utility = "log", value = 1.0 }}\n# interference_total_max = "{interference}"'


def new_scenario(
    links: int, model: str, channels: int, shadowing_db: float, fading: str, seed: int, side: float | None
) -> str:
    """By default the area grows with the links, so that their density stays that of the model's usual setting."""
    check_size(links, channels)
    paper = model == "power_law"
    usual_side = 30 * math.sqrt(links / 10) if paper else 500 * math.sqrt(links / 20)
    shortest, longest = (1.0, 3.0) if paper else (2.0, 65.0)
    layout = RandomLayout(links=links, side=side or usual_side, shortest=shortest, longest=longest, seed=seed)
    interference = "-30 dBm" if paper else "-60 dBm"
    head = _TEMPLATE.format(
        format=FORMAT,
        channels=channels,
        model=_POWER_LAW if paper else _ITU,
        shadowing_db=shadowing_db,
        fading=f'"{fading}"',
        seed=seed,
        noise="-41 dBm" if paper else "-102 dBm",
        p_max="6 dBm" if paper else "40 dBm",
        limits=(_ONE_CHANNEL if channels == 1 else _MANY_CHANNELS).format(interference=interference),
        interference=interference,
    )
    ends = zip(*(positions.round(3).tolist() for positions in layout.positions()), strict=True)
    return head + "".join(f"\n[[links]]\ntx = {tx}\nrx = {rx}\n" for tx, rx in ends)
