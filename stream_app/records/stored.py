"""The wrapping of every stored value: plain JSON with a format version."""

from typing import Any

import orjson

from stream_app.records.errors import StateVersionError


def encode_stored(version: int, state: object) -> bytes:
    """Return `state` as JSON, wrapped with its format version.

    Dataclasses are written as objects and named tuples as arrays. Floats come back exactly.
    """
    return orjson.dumps({"format": version, "state": state}, default=tuple)


def decode_stored(raw: bytes, version: int, what: str) -> Any:
    """Return the state that `encode_stored` wrapped.

    Raises StateVersionError, calling the value `what`, if it is damaged or of another version.
    """
    try:
        stored = orjson.loads(raw)
        found = stored["format"]
    except (orjson.JSONDecodeError, KeyError, TypeError):
        raise StateVersionError(f"a stored {what} is damaged, or was not written by Sojourn") from None
    if found != version:
        raise StateVersionError(
            f"a stored {what} has format version {found}, and this release reads version {version}. "
            "Run the release that wrote it, or a newer one."
        )
    return stored["state"]
