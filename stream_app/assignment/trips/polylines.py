"""Writing positions as an encoded polyline of precision 5. The `polyline` package takes twenty times as long."""

from functools import lru_cache

import numpy as np

from stream_app.places.sphere import Floats

_STEPS_PER_DEGREE = 100_000


def encoded_polyline(lat: Floats, lon: Floats) -> str:
    """Return the encoded polyline through these latitudes and longitudes."""
    scaled = np.array([lat, lon]).T * _STEPS_PER_DEGREE
    steps = (scaled + np.copysign(0.5, scaled)).astype(np.int64)  # the format rounds a half away from zero
    steps[1:] = steps[1:] - steps[:-1]
    return "".join(map(_encoded_step, steps.ravel().tolist()))


@lru_cache(maxsize=4096)
def _encoded_step(step: int) -> str:
    """The sign is the lowest bit. Each character holds five bits, and a sixth that says whether more follow."""
    bits, text = ~(step << 1) if step < 0 else step << 1, ""
    while bits >= 32:
        text, bits = text + chr(63 + 32 + bits % 32), bits >> 5
    return text + chr(63 + bits)
