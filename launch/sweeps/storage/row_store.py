"""Rows kept in a temporary database, so that memory does not grow with the number of trials."""

import pickle
import sqlite3
import weakref
from collections.abc import Iterator, Sequence

from ..execution.rows import Row


class RowStore:
    """Holds each trial's row under its settings, as JSON, and its seed."""

    def __init__(self) -> None:
        # With no name, SQLite makes a temporary file and deletes it once it is closed.
        database = sqlite3.connect("", isolation_level=None, check_same_thread=False)
        weakref.finalize(self, database.close)
        database.execute("PRAGMA journal_mode = OFF")
        database.execute("CREATE TABLE trials (settings, seed, row, PRIMARY KEY (settings, seed))")
        self._database = database

    def put(self, settings: str, first_seed: int, rows: Sequence[Row]) -> None:
        """Store the rows of consecutive seeds."""
        entries = [
            (settings, _sortable(seed), pickle.dumps(row))
            for seed, row in enumerate(rows, first_seed)
        ]
        self._database.executemany("REPLACE INTO trials VALUES (?, ?, ?)", entries)

    def _select(self, column: str, settings: str, seeds: range) -> sqlite3.Cursor:
        query = (
            f"SELECT {column} FROM trials WHERE settings = ? AND seed BETWEEN ? AND ? ORDER BY seed"
        )
        return self._database.execute(query, (settings, _sortable(seeds[0]), _sortable(seeds[-1])))

    def missing(self, settings: str, seeds: range) -> list[range]:
        """The ranges of these seeds that have no row."""
        gaps: list[range] = []
        start = seeds.start
        for (seed_bytes,) in self._select("seed", settings, seeds):
            stored_seed = int.from_bytes(seed_bytes)
            gaps.append(range(start, stored_seed))
            start = stored_seed + 1
        gaps.append(range(start, seeds.stop))
        return [gap for gap in gaps if gap]

    def rows(self, settings: str, seeds: range) -> Iterator[Row]:
        return (pickle.loads(row) for (row,) in self._select("row", settings, seeds))


def _sortable(seed: int) -> bytes:
    """The seed as bytes that sort as it does, since it can be too large for SQLite's integers."""
    return seed.to_bytes(9)
