"""Everyone's export has the same file and folder names, so those cannot name a user."""

import re

from stream_app.formats.sources import Source, bare_name

_FIXED = re.compile(
    r"records|timeline|takeout|(semantic )?location[ -]history( \(timeline\))?|\d{4}(_[a-z]+)?", re.IGNORECASE
)


def export_name(source: Source) -> str | None:
    """The folder or zip that holds the export, if this file is part of one."""
    if ".json" not in source.parts[-1] or source.stem.isdigit() or not _FIXED.fullmatch(source.stem):
        return None
    holders = [bare_name(part) for part in source.parts[:-1]]
    return next((name for name in reversed(holders) if not _FIXED.fullmatch(name)), holders[0] if holders else None)
