import os

import pytest

EVERYTHING = bool(os.environ.get("ALLOCARA_TEST_EVERYTHING"))


def need(found, message):
    """Skip, saying what is missing. In CI that is a failure."""
    if not found:
        (pytest.fail if EVERYTHING else pytest.skip)(message)
    return found
