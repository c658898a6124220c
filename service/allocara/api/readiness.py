"""Says within seconds whether the database works, however long the database takes to say so."""

import asyncio

from allocara.api.lanes import in_lane
from allocara.errors import Unavailable
from allocara.store.database import Database
from allocara.store.timeouts import Timeout, limited

_ANSWER_WITHIN = 5  # seconds


class Readiness:
    """Callers share the check that is under way: they need no token, and may be many."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._check: asyncio.Task[Exception | None] | None = None

    async def require(self) -> None:
        if self._check is None or self._check.done():
            self._check = asyncio.create_task(self._failure())
        done, _ = await asyncio.wait([self._check], timeout=_ANSWER_WITHIN)
        if not done:
            cause = TimeoutError(f"no answer for {_ANSWER_WITHIN} s")
            raise Unavailable("The database does not answer.") from cause
        if failure := done.pop().result():
            raise failure

    async def _failure(self) -> Exception | None:
        """Returned, not raised, since every caller may have given up by then."""
        try:
            with limited(Timeout(_ANSWER_WITHIN, "/readyz", urgent=True)):
                await in_lane(self._database.check_ready)
        except Exception as error:
            return error
        return None
