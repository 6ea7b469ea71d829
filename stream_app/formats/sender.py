"""Whose fixes these are, according to a track file or a phone's request."""

from typing import NamedTuple


class Sender(NamedTuple):
    """The user and device that fixes come from. Empty text means unknown."""

    user_id: str = ""
    device_id: str = ""
    timezone: str = ""
    """An IANA name. Only files give one."""
    derived: bool = False
    """Whether the fixes were made from another program's visits and routes, not recorded."""
