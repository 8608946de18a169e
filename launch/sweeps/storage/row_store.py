"""Rows kept in a temporary database, so that memory does not grow with the number of trials."""

import pickle
import sqlite3
import weakref
from collections.abc import Iterator, Sequence

from ..execution.trials import Row


class RowStore:
    """By a trial's settings, as JSON, and its seed. SQLite deletes the file once it is closed."""

    def __init__(self) -> None:
        self._database = database = sqlite3.connect(
            "", isolation_level=None, check_same_thread=False
        )
        weakref.finalize(self, database.close)
        database.execute("PRAGMA journal_mode = OFF")
        database.execute("CREATE TABLE trials (settings, seed, row, PRIMARY KEY (settings, seed))")

    def put(self, settings: str, first_seed: int, rows: Sequence[Row]) -> None:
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
        """The runs of these seeds that have no row."""
        gaps, expected = list[range](), seeds.start
        for (stored,) in (*self._select("seed", settings, seeds), (_sortable(seeds.stop),)):
            gaps.append(range(expected, seed := int.from_bytes(stored)))
            expected = seed + 1
        return [gap for gap in gaps if gap]

    def rows(self, settings: str, seeds: range) -> Iterator[Row]:
        return (pickle.loads(row) for (row,) in self._select("row", settings, seeds))


def _sortable(seed: int) -> bytes:
    """A seed can be too large for SQLite's integers."""
    return seed.to_bytes(9)
