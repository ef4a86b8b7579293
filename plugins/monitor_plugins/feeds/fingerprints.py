"""Short stand-ins for data in keys and cursors, which are stored and must hold no secret."""

import hashlib
import json


def fingerprint(*parts: object) -> str:
    """The SHA-256 of JSON data."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
