"""A trial as it is stored."""

import hmac
import json
from collections import Counter
from dataclasses import fields
from typing import Any

from allocara.ledger.caps import Filled
from allocara.ledger.definition import stored_definition
from allocara.ledger.ledger import Totals
from allocara.store.log import Chain

_TOTALS = [column.name for column in fields(Totals)]


class StoredTrial:
    """A trial's row."""

    def __init__(self, row: Any) -> None:
        self.key: str = row.key
        self.secret: str = row.secret
        self.test: bool = row.test
        self.created_at: str = row.created_at
        self._define(row.spec)
        self.filled: Filled = Counter(json.loads(row.filled))
        self.totals = Totals(*(getattr(row, column) for column in _TOTALS))
        self.chain = Chain(row.key, row.events, row.head)

    def version_of(self, content: str) -> str:
        """For `If-Match`. It is keyed, so that nobody can try out what they may not see."""
        return hmac.digest(self.secret.encode(), f"version {content}".encode(), "sha256").hex()[:32]

    @property
    def version(self) -> str:
        """Of the definition."""
        return self.version_of(self.spec.model_dump_json())

    @property
    def ended(self) -> bool:
        """Whether it takes no more participants."""
        return self.totals.status in ("closed", "locked")

    @property
    def terms(self) -> tuple[object, ...]:
        """What work that was done without the lock rests on, apart from the participants."""
        totals = self.totals
        return self.spec, totals.status, totals.epoch, totals.closed_arms, totals.stage

    def _define(self, text: str) -> None:
        self.definition = stored_definition(text)
        self.spec, self.layout = self.definition.spec, self.definition.layout
