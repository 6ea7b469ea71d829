"""Made-up phones: how each kind samples a person's way, and how it errs."""

from bisect import bisect_right
from dataclasses import dataclass
from math import dist, exp, sqrt
from random import Random
from typing import Literal, NamedTuple, Self

from stream_app.records.times import MINUTE_S

Spot = tuple[float, float]
"""Metres east and north."""
Signal = Literal["good", "vague", "none"]


class Stretch(NamedTuple):
    """Time spent at one spot, or moving in a straight line."""

    start_s: float
    end_s: float
    origin: Spot
    goal: Spot
    signal: Signal = "good"

    def spot_at(self, time_s: float) -> Spot:
        """Return where the person is."""
        share = (time_s - self.start_s) / (self.end_s - self.start_s)
        (x, y), (to_x, to_y) = self.origin, self.goal
        return x + share * (to_x - x), y + share * (to_y - y)


@dataclass(frozen=True)
class Phone:
    """One kind of phone. It reports at a steady rate, unless it sleeps when still or reports by distance."""

    interval_s: float
    noise_m: float
    accuracy_m: float
    sleeps_after_s: float = 0.0
    wakes_after_m: float = 0.0
    spike_chance: float = 0.0

    @classmethod
    def any(cls, random: Random) -> Self:
        """Pick a phone."""
        noise_m = random.choice((4, 6, 10, 15, 25, 35))
        accuracy_m, kind = noise_m * random.choice((0, 1.3, 1.7, 2, 2.5)), random.random()
        if kind < 0.25:
            asleep = random.choice((45, 90, 200)), random.choice((80, 200, 400, 700))
            return cls(random.choice((20, 60, 120)), min(noise_m, 15), min(accuracy_m, 30), *asleep)
        if kind < 0.37:
            return cls(15, min(noise_m, 10), min(accuracy_m, 20), 0, random.choice((60, 120, 250, 400)))
        interval_s = random.choice((20, 30, 60, 60, 60, 120, 180, 300, 600, 900))
        return cls(interval_s, noise_m, accuracy_m, spike_chance=random.choice((0, 0.003, 0.01)))

    def report(self, way: list[Stretch], random: Random) -> list[tuple[float, Spot, float]]:
        """Return the time, position and accuracy of each fix along a way."""
        fixes: list[tuple[float, Spot, float]] = []
        starts_s, time_s = [stretch.start_s for stretch in way], way[0].start_s
        last_seen, is_asleep, drift = way[0].origin, False, (0.0, 0.0)
        memory = exp(-self.interval_s / (2 * MINUTE_S))
        while (time_s := time_s + self.interval_s * random.uniform(0.95, 1.05)) < way[-1].end_s:
            stretch = way[bisect_right(starts_s, time_s) - 1]
            spot, is_still = stretch.spot_at(time_s), stretch.origin == stretch.goal
            if stretch.signal == "none" or (is_asleep and dist(spot, last_seen) < self.wakes_after_m):
                time_s = max(time_s, stretch.end_s - self.interval_s) if is_still else time_s
                continue
            has_rested = is_still and time_s - stretch.start_s >= self.sleeps_after_s
            last_seen, is_asleep = spot, bool(self.wakes_after_m) and (has_rested or not self.sleeps_after_s)
            fresh_m = self.noise_m * sqrt(1 - memory**2)
            drift = memory * drift[0] + random.gauss(0, fresh_m), memory * drift[1] + random.gauss(0, fresh_m)
            error, accuracy_m = drift, self.accuracy_m
            if stretch.signal == "vague":  # at the nearest mast
                cell_m = 2500 if dist(stretch.origin, stretch.goal) > 3000 else 400
                error, accuracy_m = (cell_m / 2 - spot[0] % cell_m, cell_m / 2 - spot[1] % cell_m), 0.7 * cell_m
            elif random.random() < self.spike_chance:
                error = random.gauss(0, 200), random.gauss(0, 200)
            fixes.append((round(time_s), (spot[0] + error[0], spot[1] + error[1]), accuracy_m))
        return fixes
