"""What is derived from a trial's secret: unpredictable without it, replayable with it."""

import hashlib
import hmac
import secrets

# Crockford's base 32, which has no I, L, O or U to misread on a slip.
_SYMBOLS = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"


def new_secret(test_seed: int | str | None) -> str:
    if test_seed is None:
        return secrets.token_hex(32)
    return hashlib.sha256(f"test seed {test_seed}".encode()).hexdigest()


def commitment(secret: str) -> str:
    """Stands in the log's first event, so that a replaced secret shows."""
    return hashlib.sha256(secret.encode()).hexdigest()


def _bits(secret: str, message: str, count: int) -> int:
    digest = hmac.digest(bytes.fromhex(secret), message.encode(), "sha256")
    return int.from_bytes(digest[:8]) >> (64 - count)


def uniform(secret: str, event: int) -> float:
    """The draw from [0, 1) for this event: the first 53 bits of HMAC-SHA256("draw N")."""
    return _bits(secret, f"draw {event}", 53) / 2**53


def code(secret: str, number: int) -> str:
    """A randomization code. A keyed permutation (Feistel) of the number, so no two are alike."""
    left, right = divmod(number, 1 << 20)
    for turn in range(6):
        left, right = right, left ^ _bits(secret, f"code {turn} {right}", 20)
    text = "".join(
        _SYMBOLS[half >> shift & 31] for half in (left, right) for shift in (15, 10, 5, 0)
    )
    # With a letter first, no spreadsheet takes it for a number or a date.
    return f"R{text[:4]}-{text[4:]}"
