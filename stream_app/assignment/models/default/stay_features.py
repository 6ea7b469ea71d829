"""The features that tell a visit from a wait at a light or on a platform."""

import numpy as np

from stream_app.assignment.candidates import StayColumns
from stream_app.assignment.models.default.label_features import SAME_SPOT_M, log_length
from stream_app.assignment.models.default.place_features import Evidence
from stream_app.assignment.models.default.silences import is_passing
from stream_app.assignment.models.default.surroundings import is_leap
from stream_app.places.groups import HOME, OWN
from stream_app.places.sphere import Flags, Floats, lengths_m
from stream_app.records.stays import Stay

STAY_FEATURES = (
    *("bias", "length", "over_3_minutes", "over_6_minutes", "over_12_minutes"),
    *("silent", "few_fixes", "spread", "indoors", "turn", "pace", "off_route", "fit", "uncharted"),
    *("over_30_minutes", "vague", "crawling", "roaming", "roaming_length", "passing", "leap"),
    *("labelled_here", "rejected_here", "stayed_here", "paused_here"),
)
FIT_RANGE = (0.0, 8.0)
_LONG_S = 240
_FAR_LEAP_M = 800
_UNKNOWN_TURN_DEG = 90
_USUAL_S = 12 * 3600


def stay_features(evidence: Evidence, crawling: Floats, fit: Floats) -> Floats:
    """Return an array of stay x STAY_FEATURES.

    `crawling` is from each stay's surroundings. `fit` is the log-odds that some known place explains it.
    """
    stays, history = evidence.stays, evidence.history
    length_s = stays.timing.length_s
    minutes = np.log(np.minimum(length_s, 4 * 3600) / 60)
    here, rejected_here = evidence.at_spot, np.zeros(len(stays))
    if len(rejected := history.rejected.nonzero()[0]):
        alike = np.exp(-((log_length(length_s)[:, None] - log_length(history.timing.length_s[rejected])) ** 2))
        rejected_here = (here.take(rejected, 1) * alike).sum(axis=1)
    long = history.timing.length_s >= _LONG_S
    in_crawl = crawling * np.where(stays.fixes <= 2, 1, (2 - length_s / 600).clip(0, 1))
    # Where the way in or out is unknown, a middling turn and detour are assumed. But a crawl tends to go straight on.
    assumed = 1 - in_crawl
    return np.array(
        [
            np.ones(len(stays)),
            minutes,
            *(np.maximum(0, minutes - np.log(knot)) for knot in (3, 6, 12)),
            np.minimum(1, stays.silent_s / length_s),
            1 / stays.fixes,
            np.log1p(np.minimum(stays.spread_m, 40) / 10) * (1 - stays.roaming),
            _indoors(stays),
            np.where(stays.turn_deg == _UNKNOWN_TURN_DEG, assumed, stays.turn_deg / 90),
            np.log1p(np.minimum(stays.pace_m_s, 10)),
            _off_route(evidence, assumed / 2),
            np.clip(fit, *FIT_RANGE),
            evidence.uncharted & ~_was_rejected(evidence),
            np.maximum(0, minutes - np.log(30)),
            np.log(stays.accuracy_m.clip(60, 600) / 60),
            in_crawl,
            stays.roaming,
            stays.roaming * (np.minimum(minutes, np.log(60)) - np.log(30)),
            [is_passing(stay) for stay in stays.stays],
            [_has_far_leap(stay) for stay in stays.stays],
            np.log1p(here @ history.is_labelled),
            np.log1p(rejected_here),
            np.log1p(here @ (history.unjudged & long)),
            np.log1p(here @ (history.unjudged & ~long)),
        ]
    ).T


def surely_stops(evidence: Evidence, crawling: Floats) -> Flags:
    """Flag the stops on foot that are visits whatever the weights say, unless the user has rejected one at the spot.

    The weights are mostly fitted on maps that lack few places. Real maps lack many, and a stop at one is still a stop.
    """
    stays = evidence.stays
    is_clear = (
        (stays.pace_m_s < 3) & (stays.fixes >= 4) & (stays.accuracy_m < 60) & (stays.spread_m < 30) & (crawling < 0.5)
    )
    return np.asarray(
        is_clear & (stays.timing.length_s >= 60 * np.where(evidence.uncharted, 5, 7)) & ~_was_rejected(evidence)
    )


def usual_places(evidence: Evidence) -> Floats:
    """Return, for each stay, from 0 to 1, how far it is at a place of the user's: their own, or one of many hours."""
    options, history = evidence.options, evidence.history
    is_own = (options.group >= HOME) & (options.group <= OWN) & (evidence.pin_m <= 2 * SAME_SPOT_M)
    spent_s = (evidence.to_history_m <= 2 * SAME_SPOT_M) @ (history.timing.length_s * ~history.rejected)
    return np.asarray(np.minimum(1, np.bincount(options.stay, is_own) + spent_s / _USUAL_S))


def _was_rejected(evidence: Evidence) -> Flags:
    rejected_m = evidence.to_history_m.take(evidence.history.rejected.nonzero()[0], 1)
    return np.asarray((rejected_m < 2 * SAME_SPOT_M).any(axis=1))


def _has_far_leap(stay: Stay) -> bool:
    leaps_in = stay.entry_m > _FAR_LEAP_M and is_leap(stay.entry_m, stay.entry_s)
    leaps_out = stay.exit_m > _FAR_LEAP_M and is_leap(stay.exit_m, stay.exit_s)
    return (leaps_in or leaps_out) and stay.length_s < 1800


def _indoors(stays: StayColumns) -> Floats:
    """Fixes get worse under a roof. Judged by this phone's own day, so it is 0 for one whose accuracy never varies."""
    reported = (stays.accuracy_m > 0) & (stays.accuracy_m < 150) & (stays.travel_accuracy_m > 0)
    worse = np.log(np.where(reported, stays.accuracy_m / np.maximum(stays.travel_accuracy_m, 1), 1)).clip(-0.1, 0.8)
    settled = reported & (stays.timing.length_s >= 900)
    usual = max(0.0, float(worse[settled].sum() / (settled.sum() + 0.5)))
    indoors: Floats = usual * (worse - usual / 2)
    return indoors


def _off_route(evidence: Evidence, if_unknown: Floats) -> Floats:
    """How much longer each stay makes the way from the stay before it to the one after. A wait adds next to nothing."""
    stays = evidence.stays
    order = np.argsort(stays.end_s, kind="stable")
    before = np.searchsorted(stays.end_s[order], stays.start_s, "right") - 1
    after = np.searchsorted(stays.start_s, stays.end_s, "left")
    between = (before >= 0) & (after < len(stays))
    origin, goal = stays.points[order[before]], stays.points[np.minimum(after, len(stays) - 1)]
    inward_m, onward_m = lengths_m(stays.points - origin), lengths_m(goal - stays.points)
    extra_m = inward_m + onward_m - lengths_m(goal - origin)
    return np.where(between, extra_m / (2 * np.minimum(inward_m, onward_m) + 50), if_unknown)
