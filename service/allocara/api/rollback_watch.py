"""Looks for a rollback while no request does: an idle worker may be the only one that can tell."""

import contextlib
import logging
import threading
from collections.abc import Iterator

from allocara.errors import Unavailable
from allocara.store.database import Database
from allocara.store.timeouts import Timeout, limited
from allocara.trials import rollback

_EVERY = 2.0  # seconds


@contextlib.contextmanager
def watching_for_rollbacks(database: Database) -> Iterator[None]:
    ended = threading.Event()

    def watch() -> None:
        while True:
            try:
                with limited(Timeout(database.timeout, "rollbacks")):
                    rollback.notice(database)
            except Unavailable:
                pass  # requests report that
            except Exception:
                logging.getLogger(__name__).exception("The check for a rollback failed")
            if ended.wait(_EVERY):
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
