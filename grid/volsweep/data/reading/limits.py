"""What a file may ask of memory and time. Each limit stands well above any real market-data file."""

from volsweep.foundation.errors import InputError

MEGABYTE = 1 << 20

LONGEST_LINE = MEGABYTE
MOST_COLUMNS = 20_000
MOST_STREAMED = 256 * 1024 * MEGABYTE
"""Decompressed bytes of one text file."""
MOST_HELD = 512 * MEGABYTE
"""Decompressed bytes of a format that cannot be streamed: a workbook or a .bi5 file."""
MOST_DAILY_VALUES = 100_000_000
MOST_EXPANSION = 200
"""Decompressed over compressed size. Market data reaches about 30."""
EXPANSION_ALLOWANCE = 32 * MEGABYTE


def check_size(name: str, packed: int, unpacked: int, most: int = MOST_STREAMED) -> None:
    if unpacked > max(EXPANSION_ALLOWANCE, MOST_EXPANSION * packed):
        raise InputError(
            f"{name}: it decompresses to more than {MOST_EXPANSION} times its size, which is the limit. "
            "If it really is market data, decompress it first."
        )
    if unpacked > most:
        raise InputError(f"{name}: its decompressed size passes the limit of {most // MEGABYTE:,} MB. Split the file.")


def check_columns(name: str, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"{name}: it has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. Split the file.")
