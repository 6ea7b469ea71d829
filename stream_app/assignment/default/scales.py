"""The scales on which the default model compares lengths and distances."""

import numpy as np

from stream_app.places.sphere import Floats


def log_length(length_s: Floats) -> Floats:
    """0 at half an hour. Beyond half a day one stay is as long as another."""
    scaled: Floats = np.log(np.minimum(np.maximum(length_s, 60), 43_200) / 1800) / 1.5
    return scaled


def tail(distance_m: Floats, scale_m: Floats | float) -> Floats:
    """The log of a heavy-tailed density, but for its weight: most stays are near their pin, and some are far."""
    log_density: Floats = -np.log1p((distance_m / scale_m) ** 2)
    return log_density
