"""Made-up lives with what labelled data lacks: vehicles, night shifts, large sites, flights and flat batteries.

Each life has a map of its own, of pins or with outlines, which lacks some of its places. All of it is simulated.
"""

from math import cos, dist, pi, sin
from random import Random

from stream_app.records.feedback import Label
from stream_app.records.fixes import Upload
from stream_app.records.geo import moved_by
from stream_app.records.places import PlaceRow
from stream_app.records.times import DAY_S, HOUR_S, MINUTE_S
from stream_app.training.dataset import Dataset
from stream_app.training.generated_phones import Phone, Signal, Spot, Stretch
from stream_app.training.labelled_days import Person

LIVES, DAYS = 160, 7
_FIRST_DAY_S = 1_767_571_200  # a Monday, in UTC
_SHOPS = ("cafe", "restaurant", "supermarket", "bakery", "library", "gym", "pharmacy", "clothes", "bar", "bank", "")
_SITES = ("park", "zoo", "mall", "university", "factory", "garden", "hospital", "airport", "theme park")


def generated_lives() -> Dataset:
    """Return the same lives at every call, each with complete labels."""
    lives = [_Life(number) for number in range(LIVES)]
    return Dataset(
        [row for life in lives for row in life.places], [life.person() for life in lives], "UTC", is_generated=True
    )


class _Life:
    def __init__(self, number: int) -> None:
        self.random = random = Random(number)
        self.user_id, self.origin = f"life-{number}", (-30.0 + number % 20 * 3, -150.0 + number // 20 * 30)
        self.places: list[PlaceRow] = []
        self.way: list[Stretch] = []
        self.visits: list[tuple[float, float, str | None]] = []
        self.now_s, self.at = float(_FIRST_DAY_S + random.randrange(7) * DAY_S), (0.0, 0.0)
        self.mapped_share, self.outlined_share = random.choice((0, 0.5, 0.8, 1, 1)), random.choice((0, 0.4, 0.9))
        self.drives, self.dark_until_s = random.random() < 0.5, 0.0
        self.home, self.work = (0.0, 0.0), self._around((0, 0), random.uniform(600, 9000))
        for spot in (self.home, self.work):
            self._neighbours(spot)
        self.nearby = [
            self._shop(self._around(it, random.uniform(90, 260))) for it in (self.home, self.home, self.work)
        ]
        self._live(shift_hour=random.choice((8, 8, 8, 9, 6, 14, 21)))

    def person(self) -> Person:
        reported = Phone.any(self.random).report(self.way, self.random)
        fixes = [(float(time_s), *moved_by(*self.origin, *spot), float(metres)) for time_s, spot, metres in reported]
        labels = [
            Label.model_validate(
                {"user_id": self.user_id, "start": round(start_s), "end": round(end_s), "place_id": place_id}
            )
            for start_s, end_s, place_id in self.visits
        ]
        return Person(self.user_id, [Upload(self.user_id, fixes)], [], labels)

    def _live(self, shift_hour: int) -> None:
        random, first_s = self.random, self.now_s
        outings = (
            self._errands,
            self._errands,
            self._next_door,
            self._site,
            self._stroll,
            self._round_trip,
            self._journey,
        )
        for day in range(DAYS):
            leaves_s = first_s + day * DAY_S + (shift_hour + random.uniform(-0.5, 0.5)) * HOUR_S
            if leaves_s > self.now_s + HOUR_S:
                self._visit(self.home, leaves_s - self.now_s, f"{self.user_id}-home")
                if random.random() < 0.55:
                    self._visit(self.work, random.uniform(6, 10) * HOUR_S, f"{self.user_id}-work")
                for _ in range(random.choice((1, 2))):
                    random.choice(outings)()
                if random.random() < 0.2:  # the battery runs flat on the way home
                    self._go(self._around(self.at, random.uniform(300, 900)), 1.3)
                    self.dark_until_s = self.now_s + random.uniform(2, 13) * HOUR_S
                self._travel(self.home)
        self._visit(self.home, 8 * HOUR_S, f"{self.user_id}-home")

    def _errands(self) -> None:
        spot = self._around(self.at, self.random.uniform(400, 4000))
        for _ in range(self.random.choice((1, 2, 3))):
            spot = self._around(spot, self.random.uniform(110, 700))
            self._visit(*self._shop(spot, self.random.choice((7, 10, 15, 25, 45, 90)) * MINUTE_S))

    def _next_door(self) -> None:
        spot, _, place_id = self.random.choice(self.nearby)
        base, role = min((self.home, "home"), (self.work, "work"), key=lambda it: dist(it[0], spot))
        if dist(self.at, base) > 50:
            self._visit(base, self.random.uniform(0.7, 2) * HOUR_S, f"{self.user_id}-{role}")
        self._visit(spot, self.random.uniform(0.5, 3) * HOUR_S, place_id)

    def _site(self) -> None:
        """Hours on foot in a park or on a work site, perhaps with a meal at a place inside it."""
        random, radius_m = (
            self.random,
            self.random.uniform(100, 330) * self.random.choice((1, 1, 2 if self.outlined_share > 0.5 else 1)),
        )
        centre = self._around(self.at, random.uniform(900, 9000))
        site_id = self._add_place(centre, random.choice(_SITES), radius_m)
        inner = [self._shop(self._around(centre, random.uniform(0.3, 0.8) * radius_m), alone=True) for _ in range(3)]
        longest_pause_s = random.choice((1, 5, 12, 25, 40)) * MINUTE_S
        self._travel(self._around(centre, 0.7 * radius_m))
        for part in range(random.choice((1, 1, 2))):
            if part:
                self._visit(inner[0][0], random.uniform(30, 60) * MINUTE_S, inner[0][2])
            start_s, length_s = self.now_s, random.uniform(1, 4) * HOUR_S
            while self.now_s < start_s + length_s:
                self._go(self._around(centre, 0.85 * radius_m * random.random() ** 0.5), random.uniform(0.7, 1.3))
                self._wait(random.uniform(0.1, 1) * longest_pause_s)
            self.visits.append((start_s, self.now_s, site_id))
        self._go(self._around(centre, 2 * radius_m), 1.4)

    def _stroll(self) -> None:
        """A slow walk in a line, or a turn around the block, neither of which is a visit."""
        random, centre = self.random, self.at
        if random.random() < 0.5:
            self._go(self._around(centre, random.uniform(700, 2500)), random.uniform(0.3, 0.9), random.random() < 0.2)
        else:
            until_s = self.now_s + random.uniform(8, 25) * MINUTE_S
            while self.now_s < until_s:
                self._go(self._around(centre, random.uniform(80, 220)), random.uniform(0.6, 1.2))
        self._visit(*self._shop(self._around(self.at, random.uniform(130, 300)), random.uniform(0.5, 2) * HOUR_S))

    def _round_trip(self) -> None:
        """Out and back with no stop, which parts two visits to one place."""
        random = self.random
        spot, _, place_id = self._shop(self._around(self.at, random.uniform(400, 3000)))
        self._visit(spot, random.uniform(0.3, 2) * HOUR_S, place_id)
        self._go(self._around(spot, random.uniform(200, 1000)), 1.4)
        self._go(spot, 1.4)
        self._visit(spot, random.uniform(0.3, 2) * HOUR_S, place_id)

    def _journey(self) -> None:
        """A flight, or a stay of a few days out of town."""
        random = self.random
        goal = self._around(self.at, random.uniform(8000, 40_000))
        if random.random() < 0.6:
            self._visit(goal, random.uniform(3, 70) * HOUR_S, None)
            return
        far = self._around(goal, random.uniform(400_000, 1_500_000))
        for airport, other in ((goal, far), (far, goal)):
            self._travel(airport)
            if random.random() < 0.4:  # no signal in the terminal
                self._wait(2 * MINUTE_S)
                self.dark_until_s = self.now_s + 1.5 * HOUR_S
            self._visit(airport, random.uniform(1, 2.5) * HOUR_S, None)
            self._add(dist(airport, other) / 220 + 40 * MINUTE_S, other, "none")
            self._visit(self._around(other, random.uniform(2000, 15_000)), random.uniform(2, 9) * HOUR_S, None)

    def _visit(self, spot: Spot, length_s: float, place_id: str | None) -> None:
        self._travel(spot)
        start_s = self.now_s
        if length_s > 3 * HOUR_S and self.random.random() < 0.08:  # switched off, perhaps until long after leaving
            self._wait(length_s / 4)
            self.dark_until_s = self.now_s + self.random.uniform(0.5, 1.6) * length_s
        self._add(start_s + length_s - self.now_s, spot, "vague" if self.random.random() < 0.02 else "good")
        self.visits.append((start_s, self.now_s, place_id))

    def _travel(self, goal: Spot) -> None:
        random, origin, metres = self.random, self.at, dist(self.at, goal)
        if metres < (600 if self.drives else 1800):
            self._go(goal, random.uniform(1.1, 1.6))
            return
        speed_m_s, trouble = random.uniform(7, 14) if metres < 9000 else 22, random.random()

        def along(share: float) -> Spot:
            return origin[0] + share * (goal[0] - origin[0]), origin[1] + share * (goal[1] - origin[1])

        self._go(along(0.25), speed_m_s)
        if trouble < 0.15 and metres > 2000:  # a traffic jam, in a street of shops
            share = 0.25
            for _ in range(random.randint(4, 14)):
                self._shop(self._around(self.at, 25), alone=True)
                self._wait(random.uniform(0.7, 7) * MINUTE_S)
                self._go(along(share := share + random.uniform(40, 170) / metres), random.uniform(1.5, 4))
        elif trouble < 0.3:  # underground, or on mast positions
            self._add(0.6 * metres / speed_m_s, along(0.85), random.choice(("none", "vague")))
        elif trouble < 0.6:
            self._wait(random.uniform(0.5, 3) * MINUTE_S)
        self._go(goal, speed_m_s)

    def _go(self, goal: Spot, speed_m_s: float, is_vague: bool = False) -> None:
        self._add(dist(self.at, goal) / speed_m_s, goal, "vague" if is_vague else "good")

    def _wait(self, length_s: float) -> None:
        self._add(length_s, self.at, "good")

    def _add(self, length_s: float, goal: Spot, signal: Signal) -> None:
        stretch = Stretch(self.now_s, self.now_s + length_s, self.at, goal, signal)
        if stretch.start_s < self.dark_until_s < stretch.end_s:
            wakes_at = stretch.spot_at(self.dark_until_s)
            self.way.append(stretch._replace(end_s=self.dark_until_s, goal=wakes_at, signal="none"))
            stretch = stretch._replace(start_s=self.dark_until_s, origin=wakes_at)
        if length_s > 0:
            self.way.append(stretch._replace(signal="none") if stretch.end_s <= self.dark_until_s else stretch)
            self.now_s, self.at = stretch.end_s, goal

    def _shop(self, spot: Spot, length_s: float = 0, alone: bool = False) -> tuple[Spot, float, str | None]:
        if not alone:
            self._neighbours(spot)
        pin = self._around(spot, self.random.uniform(0, 14))
        return spot, length_s, self._add_place(pin, self.random.choice(_SHOPS), self.random.uniform(8, 22))

    def _neighbours(self, spot: Spot) -> None:
        for _ in range(self.random.choice((0, 0, 1, 2, 5))):
            pin = self._around(spot, self.random.uniform(30, 220))
            self._add_place(pin, self.random.choice(_SHOPS), self.random.uniform(8, 22))

    def _add_place(self, spot: Spot, category: str, radius_m: float) -> str | None:
        import shapely

        if self.random.random() >= self.mapped_share:
            return None
        corners = [(spot[0] + radius_m * cos(at * pi / 4), spot[1] + radius_m * sin(at * pi / 4)) for at in range(8)]
        polygon = shapely.Polygon([moved_by(*self.origin, *corner)[::-1] for corner in corners])
        is_outlined = self.random.random() < self.outlined_share * (2 if radius_m > 50 else 1)
        place_id, position = f"{self.user_id}/{len(self.places)}", moved_by(*self.origin, *spot)
        self.places.append(PlaceRow(place_id, *position, "", category, None, polygon.wkb if is_outlined else b""))
        return place_id

    def _around(self, spot: Spot, metres: float) -> Spot:
        angle = self.random.uniform(0, 2 * pi)
        return spot[0] + metres * cos(angle), spot[1] + metres * sin(angle)
