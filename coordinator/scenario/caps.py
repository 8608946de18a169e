"""The largest inputs accepted. They are checked before anything of that size is read or built."""

from ...nodes.base.errors import InputError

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
        raise InputError(f"{links:,} links on {channels:,} channels are past the limit of {MOST_GAINS:,} gains")
