"""Plain uploads, gathered so that they can be rounded, logged and tracked together."""

import numpy as np

from stream_app.tracking.fix_arrays import FIX_BYTES, DeviceAndZone, FixArray, rows_in
from stream_app.tracking.validation import rounded

_SIZE = FIX_BYTES.size
_MOST_BYTES = 4096 * _SIZE
_LAST_NUMBER = 255  # of a sender, as a chunk of the log names them all
_AS_BYTE = [bytes([number]) for number in range(_LAST_NUMBER + 1)]


class Arrivals:
    """Packed fixes, the number of each one's sender, and when each sender last uploaded."""

    __slots__ = ("_device_id", "_is_late", "_number", "_number_of", "_numbers", "_packed", "_zone", "received_s")

    def __init__(self) -> None:
        self._packed = bytearray()
        self._number_of: dict[DeviceAndZone, int] = {}
        self._device_id: str | None = None
        self._zone: str | None = None
        self._number = 0
        self._numbers = bytearray()
        """Up to the last change of sender."""
        self._is_late = bytearray()
        """Up to the last late fix."""
        self.received_s: list[float] = []
        """By the sender's number, and only for uploads with a fix in order."""

    def add(self, packed: bytes, device_id: str, zone: str | None, received_s: float) -> bool:
        """Take what `packed_if_plain` gave, and return whether there is room for no more."""
        if device_id != self._device_id or zone != self._zone:
            self._numbers += _AS_BYTE[self._number] * (len(self._packed) // _SIZE - len(self._numbers))
            self._device_id, self._zone = device_id, zone
            try:
                self._number = self._number_of[device_id, zone or ""]
            except KeyError:
                self._number = self._number_of[device_id, zone or ""] = len(self.received_s)
                self.received_s.append(received_s)
        self.received_s[self._number] = received_s
        self._packed += packed
        return len(self._packed) >= _MOST_BYTES or self._number == _LAST_NUMBER

    def add_overlapping(self, packed: bytes, late: int, device_id: str, zone: str | None, received_s: float) -> bool:
        """Like `add`, for an upload that begins with so many late fixes."""
        self._is_late += bytes(len(self._packed) // _SIZE - len(self._is_late)) + b"\1" * late
        if len(packed) == late * _SIZE and (number := self._number_of.get((device_id, zone or ""))) is not None:
            received_s = self.received_s[number]
        return self.add(packed, device_id, zone, received_s)

    def in_order(self, fixes: FixArray) -> FixArray:
        """Return those of `fixes()` that are not late."""
        return fixes[~np.frombuffer(self._is_late.ljust(len(fixes), b"\0"), bool)] if self._is_late else fixes

    def fixes(self) -> FixArray:
        """Return all the fixes, rounded."""
        rows, senders = rounded(rows_in(self._packed)), list(self._number_of)
        if len(senders) == 1:
            return FixArray.sent_by(senders[0], rows)
        return FixArray(rows, np.array(self._numbers.ljust(len(rows), _AS_BYTE[self._number]), np.intp), senders)
