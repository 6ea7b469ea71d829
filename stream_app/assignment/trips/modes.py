"""Telling walking, cycling and riding apart, from how a stretch of a route moves.

A small neural network scores each hop by the speeds around it. The best sequence of modes is then found as a whole,
with a cost for each change, so that a red light does not become a walk.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import orjson

from stream_app.assignment.trips.routes import Route, runs_of
from stream_app.places.sphere import Floats, Ints
from stream_app.records.trips import Mode

GROUND_MODES: tuple[Mode, ...] = ("walk", "bike", "vehicle")
WEIGHTS_PATH = Path(__file__).with_name("mode_weights.json")
# Between each two modes, against the log-chance of one minute. People mostly change between two rides on foot.
_CHANGE_ODDS = ((0, -1.5, -1.5), (-1.5, 0, -6), (-1.5, -6, 0))
_LEAST_CHANCE = 0.01  # so that no one hop can force a change
_FASTEST_M_S = 4.5, 12, np.inf  # for a whole leg
_TICK_S = 10
_MOST_TICKS = 50_000
_SPEED_BANDS = np.log([0.4, 1.3, 2.5, 4, 6, 9, 14])
_BAND_NUMBERS = np.arange(len(_SPEED_BANDS), dtype=float)
_REACHES_S = np.array([15, 45, 150, 600])[:, None] * np.array([-1, 1])[:, None, None]  # back, and ahead
_SHARE_TICKS = np.array([[4], [15], [60]])  # to each side
_SIDE_TICKS = 14, 40


class ModeWeights(NamedTuple):
    """A network with one hidden layer. The last row of each array is its bias."""

    hidden: Floats
    output: Floats

    @classmethod
    @cache
    def shipped(cls) -> Self:
        """Return the weights that come with Sojourn."""
        stored = orjson.loads(WEIGHTS_PATH.read_bytes())
        return cls(np.array(stored["hidden"]), np.array(stored["output"]))

    def encode(self) -> bytes:
        """Return the weights as the file at WEIGHTS_PATH holds them."""
        layers = {name: layer.round(3).tolist() for name, layer in self._asdict().items()}
        return orjson.dumps({"format": 1, **layers}).replace(b"],", b"],\n") + b"\n"

    def activations(self, features: Floats) -> Floats:
        """Return the hidden layer for rows of `mode_features`."""
        return np.asarray(np.tanh(features @ self.hidden[:-1] + self.hidden[-1]))

    def chances(self, activations: Floats) -> Floats:
        """Return the chance of each of GROUND_MODES, for rows of `activations`."""
        scores = activations @ self.output[:-1] + self.output[-1]
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def mode_features(stretch: Route) -> Floats:
    """Return a row of features for each hop of a stretch that has no silence in it."""
    time_s = stretch.time_s
    first_s, last_s = time_s.item(0), time_s.item(-1)
    steps = 1 + min(int(last_s - first_s) // _TICK_S, _MOST_TICKS)
    ticks_s = np.arange(steps + 1) * ((last_s - first_s) / steps) + first_s
    ticks_s[-1] = last_s
    hop_ticks = np.rint(((time_s[:-1] + time_s[1:]) / 2 - first_s) / (ticks_s[1] - first_s)).astype(np.int64)
    # Speeds over several windows, each in a straight line, which noise adds little to.
    ends_s = np.minimum(np.maximum(ticks_s + _REACHES_S, first_s), last_s)
    ends = np.array([np.interp(ends_s, time_s, axis) for axis in stretch.points.T])
    speeds_m_s = np.sqrt(((ends[:, 1] - ends[:, 0]) ** 2).sum(axis=0)) / (ends_s[1] - ends_s[0])
    at_hops_m_s = np.concatenate([speeds_m_s[:, hop_ticks], _slower_side_m_s(speeds_m_s[0], hop_ticks)])
    from_edge_s = np.minimum(ticks_s - first_s, last_s - ticks_s)[None, hop_ticks]
    return np.concatenate(
        [
            np.log(np.minimum(np.maximum(at_hops_m_s, 0.3), 20) / 3),
            3 * np.sqrt(_shares(speeds_m_s[0], hop_ticks)) - 1,
            np.log(np.minimum(np.maximum(from_edge_s, 60), 1200) / 300),
        ]
    ).T


def _slower_side_m_s(speed_m_s: Floats, ticks: Ints) -> Floats:
    """The top speed on the slower side of some ticks. It is high only between two fast parts, as at a station."""
    near, far = _SIDE_TICKS
    around = speed_m_s.take(ticks + np.arange(-far, far + 1)[:, None], mode="clip")
    sides = [(around[far - it : far + 1], around[far : far + it + 1]) for it in (near, far)]
    return np.array([np.minimum(before.max(axis=0), after.max(axis=0)) for before, after in sides])


def _shares(speed_m_s: Floats, ticks: Ints) -> Floats:
    """For each window around some ticks: the share of its time in each band of speed, and how unsteady the speed is.

    A bus and a bicycle can have one mean speed, but the bus shares its time between standing and going fast.
    """
    count, margin = len(speed_m_s), _SHARE_TICKS.item(-1)
    band = np.interp(np.log(speed_m_s + 0.01), _SPEED_BANDS, _BAND_NUMBERS)
    change_m_s = np.empty(count)
    change_m_s[1:-1] = (speed_m_s[2:] - speed_m_s[:-2]) / 2
    change_m_s[0], change_m_s[-1] = speed_m_s[1] - speed_m_s[0], speed_m_s[-1] - speed_m_s[-2]
    by_tick = np.empty((len(_SPEED_BANDS) + 1, count))
    by_tick[:-1] = np.maximum(1 - abs(band - _BAND_NUMBERS[:, None]), 0)
    by_tick[-1] = np.minimum(abs(change_m_s) / (speed_m_s + 1), 1)
    # Beyond its ends the stretch is mirrored.
    mirrored = np.arange(-margin - 1, count + margin) % (2 * count)
    sums = by_tick.T[np.minimum(mirrored, 2 * count - 1 - mirrored)].cumsum(axis=0)
    within = sums[ticks + (margin + 1 + _SHARE_TICKS)] - sums[ticks + (margin - _SHARE_TICKS)]
    return np.asarray((within / (2 * _SHARE_TICKS + 1)[..., None]).transpose(0, 2, 1).reshape(-1, len(ticks)))


def ground_modes(stretch: Route, weights: ModeWeights) -> list[Mode]:
    """Return the likeliest mode of each hop of a stretch that has no silence in it."""
    time_s, along_m = stretch.time_s, stretch.along_m
    chances = weights.chances(weights.activations(mode_features(stretch)))
    scores = np.log(chances + _LEAST_CHANCE) * ((time_s[1:] - time_s[:-1]) / 60)[:, None]
    while True:
        modes, is_possible = _best_sequence(scores), True
        for mode, first, last in runs_of(modes):
            if along_m[last] - along_m[first] > _FASTEST_M_S[mode] * (time_s[last] - time_s[first]):
                scores[first:last, mode], is_possible = -np.inf, False
        if is_possible:
            return [GROUND_MODES[mode] for mode in modes]


def _best_sequence(scores: Floats) -> list[int]:
    """Viterbi's algorithm."""
    favourites: list[int] = scores.argmax(axis=1).tolist()
    if favourites.count(favourites[0]) == len(favourites):
        return favourites
    (_, walk_bike, walk_vehicle), (_, _, bike_vehicle), _ = _CHANGE_ODDS
    walk = bike = vehicle = 0.0
    history = []
    for walk_score, bike_score, vehicle_score in scores.tolist():
        history.append((walk, bike, vehicle))
        walk, bike, vehicle = (
            walk_score + max(walk, bike + walk_bike, vehicle + walk_vehicle),
            bike_score + max(walk + walk_bike, bike, vehicle + bike_vehicle),
            vehicle_score + max(walk + walk_vehicle, bike + bike_vehicle, vehicle),
        )
    modes, totals = [], (walk, bike, vehicle)
    for walk, bike, vehicle in reversed(history):
        modes.append(mode := totals.index(max(totals)))
        from_walk, from_bike, from_vehicle = _CHANGE_ODDS[mode]
        totals = walk + from_walk, bike + from_bike, vehicle + from_vehicle
    return modes[::-1]
