"""The features that tell whether two neighbouring stays are one visit: how they lie, and which places they are at."""

from math import hypot, log, log1p
from typing import NamedTuple

import numpy as np

from stream_app.assignment.candidates import apart_m
from stream_app.assignment.models.default.place_features import CROWD_M, PlaceFeatures
from stream_app.assignment.models.default.surroundings import Surroundings
from stream_app.assignment.place_options import BUILDING_RADIUS_M, PlaceOptions
from stream_app.places.sphere import Floats
from stream_app.records.stays import Stay
from stream_app.records.times import MINUTE_S
from stream_app.records.user_cache import user_cache

JOIN_FEATURES = (
    *("bias", "apart", "apart_by_noise", "apart_and_long", "apart_uncharted", "drift", "moved", "gap"),
    *(
        "excursion",
        "far_excursion",
        "seen_between",
        "shorter",
        "longer",
        "few_fixes",
        "few_fixes_apart",
        "spread",
        "other_accuracy",
        "stroll",
    ),
    *("spike", "crawling", "wandering", "gap_wandering", "one_building", "gap_in_building", "one_site"),
    *("other_place", "other_place_in_site", "other_place_wandering", "other_place_long", "other_labelled"),
    *("wandering_at_one_spot", "stroll_wandering", "milling", "crowding", "long_uncharted"),
)
NEVER_ODDS = -30.0
_FARTHEST_M = 250
_LONGEST_GAP_S = 30 * MINUTE_S
_ALONE = Surroundings(), Surroundings()


class PlaceAgreement(NamedTuple):
    """What the map says of two stays. The default is that there is no map."""

    other_place: float = 0.0
    """From 0 to 1: how little their likely places have in common. Doubt that they share does not count."""
    one_building: float = 0.0
    """The chance that both are at one place with a small outline."""
    one_site: float = 0.0
    """The same for a large one, such as a park."""
    uncharted: float = 1.0
    other_labelled: float = 0.0
    """The chance that they are at two different places, both of which the user has labelled."""
    repeats: float = 0.0
    """The log of how many other stays were at the more usual of their spots."""
    crowding: float = 0.0
    """The log of how many places are near."""


_NO_MAP = PlaceAgreement()


def place_agreements(
    options: PlaceOptions, features: PlaceFeatures, scores: Floats, uncharted: Floats
) -> list[PlaceAgreement]:
    """Return the agreement of each stay with the next, from each option's score."""
    shares, _ = options.shares(scores)
    same = options.find(options.stay + 1, options.key)
    both = np.where(same >= 0, shares * shares[same], 0)
    is_site = options.radius_m > BUILDING_RADIUS_M
    is_building, is_labelled = (options.radius_m > 0) & ~is_site, features.of_options("labelled")
    terms = [both, both * is_building, both * is_site, both * is_labelled, shares**2, shares * is_labelled]
    sums = np.add.reduceat(terms, options.firsts, axis=1)
    (shared, one_building, one_site, one_labelled), sharpness, labelled = sums[:4, :-1], np.sqrt(sums[4]), sums[5]
    repeats, crowding = features.of_stays("repeats"), np.log1p(options.count_within(options.is_place, CROWD_M))
    columns = (
        1 - shared / (sharpness[:-1] * sharpness[1:]),
        one_building,
        one_site,
        np.minimum(uncharted[:-1], uncharted[1:]),
        labelled[:-1] * labelled[1:] - one_labelled,
        np.maximum(repeats[:-1], repeats[1:]),
        np.minimum(crowding[:-1], crowding[1:]),
    )
    return list(map(PlaceAgreement, *(it.tolist() for it in columns)))


def join_features(
    stay: Stay,
    following: Stay,
    around: tuple[Surroundings, Surroundings] = _ALONE,
    places: PlaceAgreement = _NO_MAP,
) -> list[float] | None:
    """Return the JOIN_FEATURES of two neighbouring stays, or None where they cannot be one visit."""
    if not 0 <= (gap_s := following.start_s - stay.end_s) <= _LONGEST_GAP_S:
        return None
    distance_m, (one, other) = apart_m(stay, following), around
    spike, wandering = max(one.spike, other.spike), min(one.wandering, other.wandering)
    milling = min(one.milling, other.milling)
    one_outline = places.one_building + places.one_site
    noise_m = hypot(15, stay.spread_m, following.spread_m, stay.accuracy_m / 2, following.accuracy_m / 2)
    if distance_m > _FARTHEST_M + noise_m and max(spike, wandering, one_outline) <= 0.1:
        return None
    shorter_s, longer_s = sorted((stay.length_s, following.length_s))
    away_m, fewest_fixes = excursion_m(stay, following), min(stay.fixes, following.fixes)
    apart, gap, shorter = (
        min(distance_m, 300) / max(50, noise_m / 2),
        log1p(gap_s / MINUTE_S),
        log(min(shorter_s, 3600) / 600),
    )
    by_noise = log1p(min(distance_m / noise_m, 10) ** 2)
    at_one_spot = [
        apart,
        by_noise,
        apart * max(0.0, shorter),
        apart * places.uncharted,
        log1p(min(one.drift_m / noise_m, 10) ** 2) if around is not _ALONE else by_noise,
        one.moved,
        gap,
        log1p(away_m / 50),
        min(1.0, max(0.0, away_m - distance_m - 100) / 150) * (following.way_fixes > 2),
        following.way_fixes > 0,
        shorter,
        log(min(longer_s, 14_400) / 600),
        1 / fewest_fixes,
        by_noise / fewest_fixes,
        log1p(min(stay.spread_m, following.spread_m, 40) / 10),
        abs(log((stay.accuracy_m + 5) / (following.accuracy_m + 5))) * (stay.roaming == following.roaming),
        stay.roaming != following.roaming,
        spike,
        min(one.crawling, other.crawling),
    ]
    # Within one site the user moves about, so how far and how long says little.
    matters = 1 - max(wandering, one_outline)
    long_stop = _is_long_stop(stay) or _is_long_stop(following)
    return [
        1.0,
        *[matters * value for value in at_one_spot],
        wandering,
        wandering * gap,
        places.one_building,
        places.one_building * gap,
        places.one_site,
        places.other_place * (1 - wandering),
        places.other_place * max(wandering * long_stop, one_outline),
        places.other_place * (wandering - milling),
        places.other_place * (1 - wandering) * max(0.0, shorter + log(2)),
        places.other_labelled,
        wandering * (1 - one.moved) * places.repeats,  # noise that keeps returning to one spot
        wandering * (stay.roaming != following.roaming),
        milling,
        places.crowding,
        matters * apart * max(0.0, shorter) * places.uncharted,  # what other_place_long says where there is a map
    ]


@user_cache(1024)
def features_alone(stay: Stay, following: Stay) -> Floats | None:
    """Return `join_features` with no neighbours and no map. A day is asked for these whenever it is cut or judged."""
    return None if (features := join_features(stay, following)) is None else np.array(features, float)


def _is_long_stop(stay: Stay) -> bool:
    return stay.length_s >= 25 * MINUTE_S and not stay.roaming


def excursion_m(stay: Stay, following: Stay) -> float:
    """Return how far the user went between two stays, in metres.

    It is 0 if one fix alone says so, or it is much farther than they could have walked and come back.
    """
    walkable_m = 0.7 * max(0, following.start_s - stay.end_s)
    return following.detour_m if following.way_fixes != 1 and following.detour_m <= 3 * walkable_m else 0.0


def join_odds(features: list[float] | Floats | None, weights: Floats) -> float:
    """Return the log-odds that two stays with these features are one visit."""
    return NEVER_ODDS if features is None else float(weights.dot(np.asarray(features, float)))
