"""A small simulated town, its people and their phones. Everything in it is made up, and it lies in open country."""

from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from math import hypot
from random import Random

from stream_app.records.feedback import Label
from stream_app.records.fixes import Fix
from stream_app.records.geo import moved_by
from stream_app.records.places import Place, PlaceRow
from stream_app.records.times import HOUR_S, MINUTE_S, zone_named

CENTRE = 40.52, -75.92
TIMEZONE = "America/New_York"
_LAST_DAY = date(2026, 3, 20)
_NAMES = ("ana", "ben", "chloe", "dev", "emi", "farid")
_SIGNS = ("Heron", "Kiln", "Alder", "Lantern", "Juniper", "Wren", "Copper", "Orchard", "Thistle", "Finch", "Slate")
# Category: the noun on its sign, how many there are, and a typical visit in minutes.
_TRADES = {
    "Café": ("Café", 7, 20),
    "Bakery": ("Bakery", 4, 12),
    "Restaurant": ("Kitchen", 9, 55),
    "Supermarket": ("Market", 3, 25),
    "Pharmacy": ("Pharmacy", 3, 12),
    "Bookstore": ("Books", 3, 25),
    "Gym": ("Gym", 2, 70),
    "Bar": ("Tavern", 5, 95),
    "Cinema": ("Picture House", 1, 130),
    "Park": ("Green", 3, 50),
}
# An outing: the hour before which it does not start, its chance, and the categories that it may go to.
_WEEKDAY = (
    (7.8, 0.7, "Café Bakery"),
    (0, 1, "work"),
    (12.3, 0.6, "Restaurant Café"),
    (0, 1, "work"),
    (17.3, 0.7, "Gym Supermarket Pharmacy"),
    (0, 0.3, "Bar Restaurant"),
)
_WEEKEND = (
    (9.7, 0.9, "Bakery Café"),
    (0, 0.8, "Park Bookstore Gym"),
    (0, 0.7, "Supermarket"),
    (0, 1, "home"),
    (18.5, 0.8, "Cinema Restaurant Bar"),
)

Spot = tuple[float, float]
"""Metres east and north of CENTRE."""


@dataclass
class Town:
    """The town's places, and by user their personal places, their fixes and their true visits."""

    places: list[PlaceRow] = field(default_factory=list)
    personal: dict[str, list[Place]] = field(default_factory=dict)
    fixes: dict[str, list[Fix]] = field(default_factory=dict)
    truth: dict[str, list[Label]] = field(default_factory=dict)
    timezone: str = TIMEZONE


def simulate_town(people: int = 3, days: int = 7, seed: int = 0, last_day: date | None = None) -> Town:
    """Simulate some people's lives for `days` days, up to `last_day`. The same arguments give the same town.

    Phones take turns: a fix every 30 s, one every 60 s, and one that falls silent once it is still.
    """
    random, town, spots = Random(seed), Town(), {}
    lots = [(x * 70.0 + random.uniform(-15, 15), y * 260.0) for x in range(-8, 9) for y in range(-2, 3)]
    random.shuffle(lots)
    for category, (sign, count, _) in _TRADES.items():
        for name in random.sample(_SIGNS, count):
            place_id = f"p{len(town.places) + 1}"
            spots[place_id] = lots.pop()
            popularity = round(random.lognormvariate(3, 0.6))
            town.places.append(PlaceRow(place_id, *_position(spots[place_id]), f"{name} {sign}", category, popularity))
    first_day = (last_day or _LAST_DAY) - timedelta(days=days - 1)
    for number in range(people):
        user_id = _NAMES[number % len(_NAMES)] + (str(number // len(_NAMES) + 1) if number >= len(_NAMES) else "")
        random = Random(f"{seed} {number}")
        town.personal[user_id] = []
        for role, side in (("home", 1), ("work", -1)):
            spots[f"{user_id}-{role}"] = spot = random.uniform(-900, 900), side * random.uniform(650, 1100)
            lat, lon = _position(spot)
            town.personal[user_id].append(
                Place(id=f"{user_id}-{role}", name=role.title(), category=role, lat=lat, lon=lon)
            )
        person = _Person(user_id, random, spots, _midnight_s(first_day), (30, 60, 20)[number % 3], number % 3 == 2)
        for day in range(days):
            person.spend_day(first_day + timedelta(days=day), town.places)
        person.stay(max(person.now_s + HOUR_S / 2, _midnight_s(first_day + timedelta(days=days)) - 10 * MINUTE_S))
        town.fixes[user_id], town.truth[user_id] = person.fixes, person.truth
    return town


def _position(spot: Spot) -> tuple[float, float]:
    lat, lon = moved_by(*CENTRE, *spot)
    return round(lat, 6), round(lon, 6)


def _midnight_s(day: date) -> float:
    return datetime.combine(day, time(), zone_named(TIMEZONE)).timestamp()


class _Person:
    def __init__(
        self, user_id: str, random: Random, spots: dict[str, Spot], now_s: float, interval_s: int, sleepy: bool
    ) -> None:
        self.user_id, self.random, self.spots, self.now_s = user_id, random, spots, now_s
        self.interval_s, self.sleepy = interval_s, sleepy
        self.place_id, self.leaves_s = f"{user_id}-home", now_s
        self.fixes: list[Fix] = []
        self.truth: list[Label] = []

    def spend_day(self, day: date, places: list[PlaceRow]) -> None:
        random = self.random
        earliest_s = 0.0
        for hour, chance, goals in (*(_WEEKEND if day.weekday() >= 5 else _WEEKDAY), (0, 1, "home")):
            earliest_s = max(earliest_s, _midnight_s(day) + (hour + random.gauss(0, 0.25)) * HOUR_S)
            if random.random() >= chance:
                continue
            place_id, minutes = f"{self.user_id}-{goals}", 30.0
            if goals not in ("home", "work"):
                category = random.choice(goals.split())
                choices = [place for place in places if place.category == category]
                favourite = Random(f"{self.user_id} {category}").choice(choices)
                place_id = (favourite if random.random() < 0.7 else random.choice(choices)).id
                _, _, typical_minutes = _TRADES[category]
                minutes = max(8.0, typical_minutes * random.lognormvariate(0, 0.3))
            if place_id != self.place_id:
                self.stay(max(self.leaves_s, earliest_s))
                self._walk(place_id)
                self.leaves_s = self.now_s + minutes * MINUTE_S

    def stay(self, until_s: float) -> None:
        start_s, seat = self.now_s, self._seat(self.place_id)
        while self.now_s < until_s:
            awake = not self.sleepy or self.now_s - start_s < 150 or self.now_s + self.interval_s >= until_s
            self._pass_time(seat if awake or self.random.random() < 0.005 else None, 18)
        times = {"start": int(start_s), "end": int(self.now_s)}
        self.truth.append(Label.model_validate({"user_id": self.user_id, "place_id": self.place_id, **times}))

    def _seat(self, place_id: str) -> Spot:
        """People keep to their own corner of a place, which is not its pin."""
        habit, (x, y) = Random(f"{self.user_id} {place_id}"), self.spots[place_id]
        return x + habit.gauss(0, 14), y + habit.gauss(0, 14)

    def _walk(self, place_id: str) -> None:
        (x, y), goal = self._seat(self.place_id), self._seat(place_id)
        _, goal_y = goal
        for corner in ((x, goal_y), goal):
            corner_x, corner_y = corner
            steps = max(1, round(hypot(corner_x - x, corner_y - y) / 1.35 / self.interval_s))
            for step in range(1, steps + 1):
                self._pass_time((x + (corner_x - x) * step / steps, y + (corner_y - y) * step / steps), 8)
            x, y = corner
            if corner is not goal and self.random.random() < 0.3:  # a red light
                for _ in range(self.random.randint(40, 100) // self.interval_s):
                    self._pass_time(corner, 8)
        self.place_id = place_id

    def _pass_time(self, spot: Spot | None, typical_accuracy_m: float) -> None:
        random = self.random
        if spot:
            accuracy_m = round(typical_accuracy_m * random.lognormvariate(0, 0.3))
            error_m = 250 if random.random() < 0.003 else 0.6 * accuracy_m  # now and then, a spike
            x, y = spot
            noisy = x + random.gauss(0, error_m), y + random.gauss(0, error_m)
            self.fixes.append((self.now_s, *_position(noisy), float(accuracy_m)))
        self.now_s += self.interval_s
