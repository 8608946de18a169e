"""The largest inputs accepted. They are checked before anything of that size is read or built."""

from ....nodes.base.errors import InputError
from ....nodes.system.capacity import Need, require_memory

MOST_LINKS = 10_000
MOST_DIRECT_LINKS = 1_000
MOST_CHANNELS = 1_024
MOST_GAINS = 200_000_000
MOST_SLOTS = 1_000_000_000
MOST_BINARY_BYTES = 4 * 2**30


def check_size(links: int, channels: int) -> None:
    if links > MOST_LINKS:
        raise InputError(f"{links:,} links are past the limit of {MOST_LINKS:,}")
    if channels * links**2 > MOST_GAINS:
        raise InputError(
            f"{links:,} links on {channels:,} channels are past the limit of {MOST_GAINS:,} gains"
        )
    # The gains are copied a few times on their way from a file or a model to a network.
    require_memory(Need(4 * 8 * channels * links**2, f"{links:,} links on {channels:,} channel(s)"))
