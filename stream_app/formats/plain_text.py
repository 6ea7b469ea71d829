"""Words for a person to read: counts, and strangers' text made safe to print."""

import re

# Names come from strangers' data, and must not steer the terminal or reorder the line.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Return a number with its noun, as in "1 user" or "1,200 users"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


def printable(text: str) -> str:
    """Return the text with spaces in place of control characters."""
    return _CONTROLS.sub(" ", text)
