"""The largest inputs accepted. They are checked before anything of that size is read or built."""

from ....nodes.base.errors import InputError
from ....nodes.system.capacity import Need, require_memory

MOST_LINKS = 10_000
MOST_DIRECT_LINKS = 1_000
MOST_CHANNELS = 1_024
MOST_GAINS = 200_000_000
MOST_SLOTS = 1_000_000_000
MOST_BINARY_BYTES = 4 * 2**30

_BYTES_PER_GAIN = 8
# The gains are copied a few times on their way from a file or a model to a network.
_COPIES_OF_GAINS = 4


def check_size(links: int, channels: int) -> None:
    """Refuse a network that is past the limits, or whose gains would not fit in memory."""
    if links > MOST_LINKS:
        raise InputError(f"{links:,} links are past the limit of {MOST_LINKS:,}")
    if channels * links**2 > MOST_GAINS:
        raise InputError(
            f"{links:,} links on {channels:,} channels are past the limit of {MOST_GAINS:,} gains"
        )
    needed_bytes = _COPIES_OF_GAINS * _BYTES_PER_GAIN * channels * links**2
    require_memory(Need(needed_bytes, f"{links:,} links on {channels:,} channel(s)"))
