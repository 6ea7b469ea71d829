"""Small made-up feeds, written as what a person does, in metres from an origin."""

from datetime import datetime
from math import dist
from random import Random

from stream_app.assignment.assigner import Assigner
from stream_app.places.index import PlaceIndex
from stream_app.records.fixes import Upload
from stream_app.records.geo import distance_m, moved_by
from stream_app.records.places import PlaceRow
from stream_app.runtimes.in_memory import find_user_visits
from stream_app.tracking.tracker import Tracker

ORIGIN = 48.1, 11.5
MINUTE, HOUR, DAY = 60, 3600, 86_400
NOW_S = datetime.fromisoformat("2026-12-01T00:00:00Z").timestamp()


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def place(place_id, x, y, category="Café", popularity=None, origin=ORIGIN):
    return PlaceRow(place_id, *moved_by(*origin, x, y), place_id.title(), category, popularity)


class Walk:
    def __init__(self, start="2026-03-10T09:00:00+01:00", origin=ORIGIN, every_s=30, noise_m=5, accuracy_m=12, seed=0):
        self.now_s, self.origin, self.at, self.fixes = seconds(start), origin, (0, 0), []
        self.every_s, self.noise_m, self.accuracy_m, self.random = every_s, noise_m, accuracy_m, Random(seed)

    def fix(self, at=None, accuracy_m=None):
        x, y = (part + self.random.gauss(0, self.noise_m) for part in at or self.at)
        self.fixes.append((self.now_s, *moved_by(*self.origin, x, y), float(accuracy_m or self.accuracy_m)))
        self.now_s += self.every_s
        return self

    def stay(self, length_s):
        for _ in range(round(length_s / self.every_s)):
            self.fix()
        return self

    def until(self, time):
        return self.stay(seconds(time) - self.now_s)

    def go(self, x, y, m_s=1.4):
        start, steps = self.at, max(1, round(dist(self.at, (x, y)) / m_s / self.every_s))
        for step in range(steps):
            self.fix((start[0] + (x - start[0]) * step / steps, start[1] + (y - start[1]) * step / steps))
        self.at = x, y
        return self

    def silent(self, length_s, then_at=None):
        self.now_s += length_s
        self.at = then_at or self.at
        return self

    def off_m(self, visit, x, y):
        return distance_m(visit.lat, visit.lon, *moved_by(*self.origin, x, y))

    def user_visits(self, places=(), personal=(), model="default", labels=()):
        return user_visits([Upload("ana", self.fixes)], places, personal, model, labels)

    def visits(self, *args, **kwargs):
        return self.user_visits(*args, **kwargs).visits


def user_visits(uploads, places=(), personal=(), model="default", labels=()):
    assigner = Assigner(PlaceIndex(places), {"ana": personal}, model)
    rows = sorted(((fix, upload) for upload in uploads for fix in upload.fixes), key=lambda row: row[0][0])
    uploads = [Upload("ana", [fix], upload.device_id, upload.timezone) for fix, upload in rows]  # as files are read
    return find_user_visits("ana", uploads, Tracker(model), assigner, labels, NOW_S)


def minutes(visit):
    return (visit.end - visit.start).total_seconds() / 60


def restless(seed):
    """Fixes for a day or three of everything: stays, strolls, silences and spikes."""
    random = Random(seed)
    walk = Walk(
        "2026-03-28T19:00+01:00", every_s=random.choice((20, 60, 200)), noise_m=random.choice((3, 20)), seed=seed
    )
    for _ in range(40):
        x, y = (walk.at[axis] * 0.7 + random.gauss(0, random.choice((40, 300))) for axis in (0, 1))
        random.choice(
            [
                lambda: walk.stay(random.choice((2, 5, 15, 90)) * MINUTE),
                lambda: walk.stay(4 * MINUTE).go(x, y),  # noqa: B023
                lambda: walk.go(x, y, random.choice((0.4, 1.4, 9))),  # noqa: B023
                lambda: walk.fix((x, y), random.choice((5, 300))),  # noqa: B023
                lambda: walk.silent(random.choice((5, 30, 30, 200, 500, 1600)) * MINUTE),
            ]
        )()
    return walk.fixes


GRID = [place(f"p{x} {y}", x, y) for x in range(-400, 401, 100) for y in range(-400, 401, 100)]
