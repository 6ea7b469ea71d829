"""A benchmark folder made from the simulated town, and a way to run commands on it."""

import csv
import subprocess
import sys

from stream_app.demo.town import simulate_town


def write(path, header, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(), *rows])


def write_town_dataset(folder):
    town = simulate_town(3, 6)
    (folder / "tracks").mkdir()
    for user_id, fixes in town.fixes.items():
        write(folder / "tracks" / f"{user_id}.csv", "time lat lon accuracy", fixes)
    write(folder / "places.csv", "id lat lon name category popularity", [place[:6] for place in town.places])
    own = [(user, it.id, it.lat, it.lon, it.category) for user, places in town.personal.items() for it in places]
    write(folder / "personal_places.csv", "user_id id lat lon category", own)
    labels = [
        (it.user_id, it.start.isoformat(), it.end.isoformat(), it.place_id)
        for each in town.truth.values()
        for it in each
    ]
    write(folder / "labels.csv", "user_id start end place_id", [row for row in labels if row[1] < "2026-03-18"])
    write(folder / "truth.csv", "user_id start end place_id", [row for row in labels if row[1] >= "2026-03-18"])
    write(folder / "checkins.csv", "user_id time place_id", [(row[0], row[1], row[3]) for row in labels])
    return folder


def sojourn(*arguments):
    return subprocess.run([sys.executable, "-m", "stream_app", *map(str, arguments)], capture_output=True, text=True)
