"""Writes arms to REDCap in batches, and sees that a refused record holds back no other."""

import csv
from collections.abc import Iterator

from allocara.errors import AllocaraError, Invalid, Unavailable, Unreachable
from allocara.redcap.api import Redcap, Refused, Row

BATCH = 100  # records
_OUTAGE = 3  # records in a row that REDCap fails on, after which the pass ends


class Writer:
    def __init__(self, redcap: Redcap) -> None:
        self._redcap, self._failures = redcap, 0

    def write(self, rows: dict[str, Row]) -> Iterator[tuple[str, AllocaraError | None]]:
        """Each record's name, and why REDCap did not take its row."""
        if not rows:
            return
        try:
            self._redcap.write(list(rows.values()))
        except Unreachable:
            raise
        except (Invalid, Unavailable) as error:
            yield from self._sort_out(rows, error)
        else:
            self._failures = 0
            yield from ((name, None) for name in rows)

    def _sort_out(
        self, rows: dict[str, Row], error: AllocaraError
    ) -> Iterator[tuple[str, AllocaraError | None]]:
        if named := {name: why for name, why in _named_in(error) if name in rows}:
            yield from named.items()
            yield from self.write({name: row for name, row in rows.items() if name not in named})
        elif len(rows) > 1:
            pairs, half = list(rows.items()), len(rows) // 2
            yield from self.write(dict(pairs[:half]))
            yield from self.write(dict(pairs[half:]))
        else:
            self._failures += isinstance(error, Unavailable)
            if self._failures >= _OUTAGE:
                raise error
            yield next(iter(rows)), error


def _named_in(error: AllocaraError) -> Iterator[tuple[str, Refused]]:
    """From lines such as `"7","rand_arm","control","This form is locked."`."""
    for line in error.said.splitlines() if isinstance(error, Refused) else ():
        cells = next(csv.reader([line.removeprefix("ERROR: ")[:5000]]), [])
        if len(cells) == 4:
            yield cells[0], Refused(cells[3])
