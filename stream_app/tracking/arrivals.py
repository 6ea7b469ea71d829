"""Uploads that came in time order, gathered so that they can be rounded, logged and tracked together."""

from bisect import bisect_right
from itertools import starmap

import numpy as np

from stream_app.records.fixes import Upload
from stream_app.tracking.fix_arrays import FIX_BYTES, DeviceAndZone, FixArray, rows_in
from stream_app.tracking.validation import rounded

_FULL_BYTES = 4096 * FIX_BYTES.size
_pack = FIX_BYTES.pack


class Arrivals:
    """Packed fixes, and when each run of them from one sender last grew."""

    __slots__ = ("_device_id", "_numbers", "_packed", "_received_s", "_senders", "_starts", "_zone")

    def __init__(self) -> None:
        self._packed = bytearray()
        self._senders: dict[DeviceAndZone, int] = {}
        self._device_id: str | None = None
        self._zone: str | None = None
        self._starts: list[int] = []
        self._numbers: list[int] = []
        self._received_s: list[float] = []

    def add(self, upload: Upload, received_s: float) -> bool:
        """Take an upload whose fixes `are_plain`, and return whether enough have gathered."""
        if upload.device_id == self._device_id and upload.timezone == self._zone:
            self._received_s[-1] = received_s
        else:
            self._device_id, self._zone, senders = upload.device_id, upload.timezone, self._senders
            self._starts.append(len(self._packed))
            self._numbers.append(senders.setdefault((upload.device_id, upload.timezone or ""), len(senders)))
            self._received_s.append(received_s)
        fixes = upload.fixes
        self._packed += _pack(*fixes[0]) if len(fixes) == 1 else b"".join(starmap(_pack, fixes))
        return len(self._packed) >= _FULL_BYTES

    def fixes(self) -> FixArray:
        """Return all the fixes, rounded."""
        rows, senders = rounded(rows_in(self._packed)), list(self._senders)
        if len(senders) == 1:
            return FixArray.sent_by(senders[0], rows)
        counts = np.diff([*self._starts, len(self._packed)]) // FIX_BYTES.size
        return FixArray(rows, np.array(self._numbers).repeat(counts), senders)

    def received_s(self, at: int) -> float:
        """Return when the run that holds the fix at this index last grew."""
        return self._received_s[bisect_right(self._starts, at * FIX_BYTES.size) - 1]
