"""A programme with no pair or length scores is weighted interval scheduling, which one pass solves exactly."""

from bisect import bisect_right

import numpy as np

from stream_app.assignment.programme.problem import NO_VISIT, Programme
from stream_app.places.sphere import Ints

_TIE = 1e-6


def best_intervals(programme: Programme) -> Ints | None:
    """Return the best choice by keep and place scores alone, or None if another set of visits is about as good.

    So it is always HiGHS that breaks a tie.
    """
    best_place = np.full(len(programme.keep), -np.inf)
    np.maximum.at(best_place, programme.stay, programme.place)
    gains = programme.keep + best_place
    stays = (gains > 0).nonzero()[0]
    stays = stays[programme.end_s[stays].argsort(kind="stable")]
    starts_s, ends_s = programme.start_s[stays].tolist(), programme.end_s[stays].tolist()
    # For the first 0, 1, 2... of those stays: the best score, the stays that give it, and whether it rests on a tie.
    best: list[tuple[float, tuple[int, ...], bool]] = [(0.0, (), False)]
    for stay, start_s, gain in zip(stays.tolist(), starts_s, gains[stays].tolist(), strict=True):
        score, kept, is_tied = best[bisect_right(ends_s, start_s, hi=len(best) - 1)]
        lead = score + gain - best[-1][0]
        best.append((score + gain, (*kept, stay), is_tied) if lead > 0 else best[-1])
        if abs(lead) < _TIE:
            best[-1] = *best[-1][:2], True
    _, kept, is_tied = best[-1]
    if is_tied:
        return None
    favourites, visits = (programme.place == best_place[programme.stay]).nonzero()[0], np.array(kept, np.int64)
    choice = np.full(len(gains), NO_VISIT)
    choice[visits] = favourites[programme.stay[favourites].searchsorted(visits)]
    return choice
