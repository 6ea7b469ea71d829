"""Uploads that came in time order, gathered so that they can be rounded, logged and tracked together."""

from itertools import starmap

import numpy as np

from stream_app.records.fixes import Upload
from stream_app.tracking.fix_arrays import FIX_BYTES, DeviceAndZone, FixArray, rows_in
from stream_app.tracking.validation import rounded

_MOST_FIXES = 4096
_LAST_NUMBER = 255
_pack = FIX_BYTES.pack


class Arrivals:
    """Packed fixes, the number of each one's sender, and when each sender last uploaded."""

    __slots__ = ("_number_of", "_numbers", "_packed", "received_s")

    def __init__(self) -> None:
        self._packed, self._numbers = bytearray(), bytearray()
        self._number_of: dict[DeviceAndZone, int] = {}
        self.received_s: list[float] = []
        """By the sender's number."""

    def add(self, upload: Upload, received_s: float) -> bool:
        """Take an upload whose fixes `are_plain`, and return whether there is room for no more."""
        sender, fixes = (upload.device_id, upload.timezone or ""), upload.fixes
        if (number := self._number_of.get(sender)) is None:
            number = self._number_of[sender] = len(self.received_s)
            self.received_s.append(received_s)
        self.received_s[number] = received_s
        if len(fixes) == 1:
            self._packed += _pack(*fixes[0])
            self._numbers.append(number)
        else:
            self._packed += b"".join(starmap(_pack, fixes))
            self._numbers += bytes([number]) * len(fixes)
        return len(self._numbers) >= _MOST_FIXES or number == _LAST_NUMBER

    def fixes(self) -> FixArray:
        """Return all the fixes, rounded."""
        return FixArray(rounded(rows_in(self._packed)), np.array(self._numbers, np.intp), list(self._number_of))
