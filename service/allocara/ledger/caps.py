"""Caps on sites and on levels, and how full each is.

The counts follow from the participants' rows. They are stored with the trial, so that an assignment
need read no other participant.
"""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from allocara.design.layout import Layout
from allocara.errors import Conflict
from allocara.ledger.rows import Row, decode
from allocara.ledger.sites import Sites
from allocara.schemas.requests import Cap
from allocara.text import fold, quoted

Filled = Counter[str]  # participants, by the key of each limit


class Limit(NamedTuple):
    most: int
    name: str
    code: str


def site_limit(site_key: str | None) -> str:
    return f"at {site_key}" if site_key else ""


def written(filled: Filled) -> str:
    return json.dumps(dict(sorted((+filled).items())))


class Caps:
    def __init__(self, caps: Sequence[Cap], sites: Sites, layout: Layout) -> None:
        self.limits = {
            site_limit(fold(name)): Limit(site.max_size, f"the site {quoted(name)}", "site_full")
            for name, site in sites.settings.items()
            if site.max_size is not None
        }
        self.wheres: dict[str, dict[int, int]] = {}
        for cap in sorted(caps, key=lambda cap: -cap.max_size):  # of two alike, the lower holds
            where = dict(sorted(layout.some_levels(cap.where).items()))
            key = " ".join(f"{factor}={level}" for factor, level in where.items())
            named = layout.named(tuple(where.values()), list(where))
            name = " and ".join(f"{factor} = {level}" for factor, level in named.items())
            self.wheres[key], self.limits[key] = where, Limit(cap.max_size, name, "cap_reached")

    def over(self, profile: Sequence[int], site_key: str | None) -> list[str]:
        """The limits toward which such a participant counts."""
        keys = [k for k, w in self.wheres.items() if all(profile[f] == w[f] for f in w)]
        return [site_limit(site_key), *keys] if site_limit(site_key) in self.limits else keys

    def of(self, row: Row) -> list[str]:
        return (
            self.over(decode(row.profile), row.site_key) if self.limits and not row.voided else []
        )

    def require_room(self, filled: Filled, more: Mapping[str, int]) -> None:
        for key, count in more.items():
            most, name, code = self.limits[key]
            if count > 0 and filled[key] + count > most:
                # Without its size: the caller may be of another site.
                wanted = "one more" if count == 1 else f"{count} more"
                raise Conflict(f"The cap for {name} leaves no room for {wanted}.", code)
