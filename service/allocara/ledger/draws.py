"""What is derived from a trial's secret: unpredictable without it, replayable with it."""

import hashlib
import hmac
import secrets


def new_secret(test_seed: int | str | None) -> str:
    if test_seed is None:
        return secrets.token_hex(32)
    return hashlib.sha256(f"test seed {test_seed}".encode()).hexdigest()


def commitment(secret: str) -> str:
    """Stands in the log's first event, so that a replaced secret shows."""
    return hashlib.sha256(secret.encode()).hexdigest()


def new_nonce() -> str:
    """Fresh randomness, which no copy of the database knows."""
    return secrets.token_hex(16)


def keyed_bits(secret: str, message: str, count: int) -> int:
    digest = hmac.digest(bytes.fromhex(secret), message.encode(), "sha256")
    return int.from_bytes(digest[:8]) >> (64 - count)


def uniform(secret: str, event: int, epoch: str = "", nonce: str = "") -> float:
    """The draw from [0, 1) for this event: the first 53 bits of HMAC-SHA256("draw N EPOCH NONCE").

    If the database goes back in time, the same N comes again. The draw's own nonce makes it another
    draw all the same. A test trial has none, and the epoch does that once a restore is known of.
    """
    message = " ".join(filter(None, ("draw", str(event), epoch, nonce)))
    return keyed_bits(secret, message, 53) / 2**53
