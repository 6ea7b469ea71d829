"""Uploads that came in time order, gathered so that they can be rounded, logged and tracked together."""

import numpy as np

from stream_app.tracking.fix_arrays import FIX_BYTES, DeviceAndZone, FixArray, rows_in
from stream_app.tracking.validation import rounded

_MOST_BYTES = 4096 * FIX_BYTES.size
_LAST_NUMBER = 255  # of a sender, as a chunk of the log names them all


class Arrivals:
    """Packed fixes, where each run from one sender begins, and when each sender last uploaded."""

    __slots__ = ("_device_id", "_number", "_number_of", "_numbers", "_packed", "_starts", "_zone", "received_s")

    def __init__(self) -> None:
        self._packed = bytearray()
        self._number_of: dict[DeviceAndZone, int] = {}
        self._device_id: str | None = None
        self._zone: str | None = None
        self._number = 0
        self._starts: list[int] = []
        self._numbers: list[int] = []
        self.received_s: list[float] = []
        """By the sender's number."""

    def add(self, packed: bytes, device_id: str, zone: str | None, received_s: float) -> bool:
        """Take what `packed_if_plain` gave, and return whether there is room for no more."""
        if device_id != self._device_id or zone != self._zone:
            self._device_id, self._zone = device_id, zone
            self._number = self._number_of.setdefault((device_id, zone or ""), len(self.received_s))
            if self._number == len(self.received_s):
                self.received_s.append(received_s)
            self._starts.append(len(self._packed))
            self._numbers.append(self._number)
        self.received_s[self._number] = received_s
        self._packed += packed
        return len(self._packed) >= _MOST_BYTES or self._number == _LAST_NUMBER

    def fixes(self) -> FixArray:
        """Return all the fixes, rounded."""
        rows, senders = rounded(rows_in(self._packed)), list(self._number_of)
        if len(senders) == 1:
            return FixArray.sent_by(senders[0], rows)
        counts = np.diff([*self._starts, len(self._packed)]) // FIX_BYTES.size
        return FixArray(rows, np.array(self._numbers, np.intp).repeat(counts), senders)
