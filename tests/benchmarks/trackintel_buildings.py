"""trackintel's stays, each named by the nearest pin or outline, scored as `sojourn evaluate` scores buildings.

    python -m tests.benchmarks.trackintel_buildings BENCHMARK_DIR TRACKINTEL_PYTHON

TRACKINTEL_PYTHON is the interpreter of an environment that has trackintel 1.4. Its defaults end a stay at any gap of
15 minutes, which sparse fixes nearly all are, so it is also run with gaps bridged, at three radii.
"""

import json
import subprocess
import sys
from pathlib import Path

from stream_app.evaluation.buildings import read_anchors, tally_away
from stream_app.evaluation.metrics import Tally
from stream_app.formats.read_options import ReadOptions
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import points_m
from stream_app.training.dataset import Dataset
from stream_app.training.labelled_days import VisitSpan

SETTINGS = [{}, *({"dist_threshold": metres, "gap_threshold": 1440} for metres in (100, 50, 30))]
WITHIN_M = 200
FIND_STAYS = """
import json, sys, warnings
warnings.simplefilter("ignore")
import geopandas, pandas, trackintel
fixes, all_settings = json.load(sys.stdin)
rows = pandas.DataFrame(fixes, columns=["user_id", "time", "lat", "lon"])
columns = {"user_id": rows.user_id, "tracked_at": pandas.to_datetime(rows.time, unit="s", utc=True)}
points = geopandas.points_from_xy(rows.lon, rows.lat)
for settings in all_settings:
    frame = geopandas.GeoDataFrame(columns, geometry=points, crs="EPSG:4326")
    _, stays = trackintel.Positionfixes(frame).generate_staypoints(**settings)
    found = zip(stays.user_id, stays.started_at, stays.finished_at, stays.geometry)
    print(json.dumps([[user, start.timestamp(), end.timestamp(), at.y, at.x] for user, start, end, at in found]))
"""


def main(folder, python):
    dataset = Dataset.read(Path(folder), ReadOptions(), is_partial=True)
    index, anchors = PlaceIndex(dataset.places), read_anchors(Path(folder), dataset)
    fixes = [(it.user_id, *fix[:3]) for it in dataset.people for upload in it.uploads for fix in upload.fixes]
    request = json.dumps([fixes, SETTINGS])
    found = subprocess.run([python, "-c", FIND_STAYS], input=request, capture_output=True, text=True, check=True)
    for settings, line in zip(SETTINGS, found.stdout.splitlines(), strict=True):
        stays = json.loads(line)
        points = points_m([stay[3] for stay in stays], [stay[4] for stay in stays])
        for name, search in (("pin", index.nearest), ("outline", index.outlines_near)):
            named = [(stays[at], index.place(row).id) for at, row in zip(*search(points, 1, WITHIN_M), strict=True)]
            total = Tally()
            for person in dataset.people:
                visits = [VisitSpan(*stay[1:3], place_id) for stay, place_id in named if stay[0] == person.user_id]
                total += tally_away(visits, person, anchors)
            print(f"{settings or 'defaults'}, nearest {name}: f1_away {total.f1('venues'):.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
