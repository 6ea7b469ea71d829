"""The features that tell whether two neighbouring stays are one visit: how they lie, and which places they are at."""

from math import hypot, log, log1p
from typing import NamedTuple

import numpy as np

from stream_app.assignment.candidates import apart_m
from stream_app.assignment.models.default.surroundings import Surroundings
from stream_app.assignment.place_options import PlaceOptions
from stream_app.places.sphere import Floats
from stream_app.records.stays import Stay
from stream_app.records.times import MINUTE_S

JOIN_FEATURES = (
    *("bias", "apart", "apart_by_noise", "apart_and_long", "apart_uncharted", "gap", "excursion"),
    *("shorter", "longer", "few_fixes", "stroll", "spike", "crawling", "wandering"),
    *("one_outline", "gap_in_outline", "other_place", "other_place_wandering"),
)
NEVER_ODDS = -30.0
_FARTHEST_M = 250
_LONGEST_GAP_S = 30 * MINUTE_S
_NO_SURROUNDINGS = Surroundings()


class PlaceAgreement(NamedTuple):
    """What the map says of two stays. The default is that there is no map."""

    other_place: float = 0.0
    """From 0 to 1: how little their likely places have in common. Doubt that they share does not count."""
    one_outline: float = 0.0
    """The chance that both are at one place that has an extent."""
    uncharted: float = 1.0


_NO_MAP = PlaceAgreement()


def place_agreements(options: PlaceOptions, shares: Floats, uncharted: Floats) -> list[PlaceAgreement]:
    """Return the agreement of each stay with the next, from each option's share of its stay."""
    count = len(options.firsts)
    same = options.find(options.stay + 1, options.key)
    both = np.where(same >= 0, shares * shares[same], 0)
    shared, in_outline = (np.bincount(options.stay, it, count)[:-1] for it in (both, both * (options.radius_m > 0)))
    sharpness = np.sqrt(np.bincount(options.stay, shares**2, count))
    other_place = 1 - shared / (sharpness[:-1] * sharpness[1:])
    no_map = np.minimum(uncharted[:-1], uncharted[1:])
    return list(map(PlaceAgreement, other_place.tolist(), in_outline.tolist(), no_map.tolist()))


def join_features(
    stay: Stay,
    following: Stay,
    around: tuple[Surroundings, Surroundings] = (_NO_SURROUNDINGS, _NO_SURROUNDINGS),
    places: PlaceAgreement = _NO_MAP,
) -> list[float] | None:
    """Return the JOIN_FEATURES of two neighbouring stays, or None where they cannot be one visit."""
    distance_m, gap_s, (one, other) = apart_m(stay, following), following.start_s - stay.end_s, around
    spike, wandering = max(one.spike, other.spike), min(one.wandering, other.wandering)
    noise_m = hypot(15, stay.spread_m, following.spread_m, stay.accuracy_m / 2, following.accuracy_m / 2)
    is_in_reach = distance_m <= _FARTHEST_M + noise_m or max(spike, wandering, places.one_outline) > 0.1
    if not (is_in_reach and 0 <= gap_s <= _LONGEST_GAP_S):
        return None
    shorter_s, longer_s = sorted((stay.length_s, following.length_s))
    apart, gap, shorter = min(distance_m, 300) / 50, log1p(gap_s / MINUTE_S), log(min(shorter_s, 3600) / 600)
    at_one_spot = [
        apart,
        log1p(min(distance_m / noise_m, 10) ** 2),
        apart * max(0.0, shorter),
        apart * places.uncharted,
        gap,
        log1p(excursion_m(stay, following) / 50),
        shorter,
        log(min(longer_s, 14_400) / 600),
        1 / min(stay.fixes, following.fixes),
        stay.roaming != following.roaming,
        spike,
        min(one.crawling, other.crawling),
    ]
    # Within one site the user moves about, so how far and how long says little.
    matters = 1 - max(wandering, places.one_outline)
    long_stop = any(it.length_s >= 25 * MINUTE_S and not it.roaming for it in (stay, following))
    return [
        1.0,
        *(matters * value for value in at_one_spot),
        wandering,
        places.one_outline,
        places.one_outline * gap,
        places.other_place * (1 - wandering),
        places.other_place * wandering * long_stop,
    ]


def excursion_m(stay: Stay, following: Stay) -> float:
    """Return how far the user went between two stays, in metres.

    It is 0 if one fix alone says so, or it is much farther than they could have walked and come back.
    """
    walkable_m = 0.7 * max(0, following.start_s - stay.end_s)
    return following.detour_m if following.way_fixes != 1 and following.detour_m <= 3 * walkable_m else 0.0


def join_odds(features: list[float] | None, weights: Floats) -> float:
    """Return the log-odds that two stays with these features are one visit."""
    return NEVER_ODDS if features is None else float(weights @ features)
