import subprocess
import sys

import numpy as np
import pytest
import shapely
from shapely import MultiPolygon, Polygon, box

from stream_app.places.index import PlaceIndex, Search
from stream_app.places.sphere import points_m
from stream_app.records.geo import EARTH_RADIUS_M
from stream_app.records.places import EnclosingPlace, Place, PlaceRow

HELSINKI = 60.17, 24.94
DEGREE_M = np.radians(EARTH_RADIUS_M)


def lon_lat(metres, origin=HELSINKI):
    """Go from the origin along great circles, by metres east and north."""
    (lat, lon), (x, y) = np.radians(origin), np.asarray(metres, float).T
    arc, bearing = np.hypot(x, y) / EARTH_RADIUS_M, np.arctan2(x, y)
    to_lat = np.arcsin(np.sin(lat) * np.cos(arc) + np.cos(lat) * np.sin(arc) * np.cos(bearing))
    turn = np.arctan2(
        np.sin(bearing) * np.sin(arc), np.cos(lat) * np.cos(arc) - np.sin(lat) * np.sin(arc) * np.cos(bearing)
    )
    return np.stack([(np.degrees(lon + turn) + 180) % 360 - 180, np.degrees(to_lat)], 1)


def points(metres, origin=HELSINKI):
    return points_m(*lon_lat(metres, origin).T[::-1])


def row(name, shape, origin=HELSINKI):
    [(lon, lat)] = lon_lat(shapely.get_coordinates(shape.point_on_surface()), origin)
    outline = shapely.transform(shape, lambda metres: lon_lat(metres, origin)).wkb if shape.length else b""
    return PlaceRow(name, lat, lon, name.title(), outline=outline)


def random_shape(random):
    middle, size = shapely.Point(random.uniform(-1500, 1500, 2)), np.exp(random.uniform(2, 7))
    hull = shapely.multipoints(middle.coords[0] + random.uniform(-size, size, (8, 2))).convex_hull
    hole = hull.centroid.buffer(size / 8, quad_segs=2)
    annex = shapely.affinity.translate(hole, 3 * size)
    return [middle, hull, hull - hole, hull | annex][random.integers(4)]


def test_a_search_around_points_gives_the_outlines_and_then_the_other_pins_whatever_it_remembers(monkeypatch):
    monkeypatch.setattr("stream_app.places.index._REMEMBERED_POINTS", 20)
    random = np.random.default_rng(0)
    index = PlaceIndex(row(str(at), random_shape(random)) for at in range(100))
    spots = points(random.uniform(-2500, 2500, (30, 2)))
    for turn in range(20):
        some, search, expected = spots[random.integers(30, size=6)], Search(8, 500, 3 * (turn % 2), 100), []
        for at, spot in enumerate(some[:, None]):
            outlines = index.outlines_near(spot, search.outlines, 100)[1].tolist()
            rows = dict.fromkeys([*outlines, *index.nearest(spot, 8, 500)[1].tolist()])
            expected += [[at, it, it in outlines] for it in rows]
        assert np.column_stack(index.around(some, search)).tolist() == expected


@pytest.mark.parametrize("origin", [HELSINKI, (0.001, 0), (-16.8, 179.999), (78.2, -180), (-89.995, 30)])
@pytest.mark.parametrize("seed", range(3))
def test_queries_agree_with_measuring_every_shape(origin, seed):
    random = np.random.default_rng(seed)
    shapes = np.array([random_shape(random) for _ in range(200)])
    index = PlaceIndex(row(str(at), shape, origin) for at, shape in enumerate(shapes))
    areas, metres = shapely.area(shapes), random.uniform(-2000, 2000, (40, 2))
    spots = shapely.points(metres)[:, None]
    gaps = shapely.distance(spots, shapes)
    signed = np.where(gaps > 0, gaps, -shapely.distance(spots, shapely.boundary(shapes)))

    def smallest_around(spot, area):
        holding = np.flatnonzero(shapely.contains(shapes, spot) & (areas > area))
        return holding[areas[holding].argmin()] if len(holding) else -1

    assert index.radius_m == pytest.approx(np.sqrt(areas / np.pi), abs=0.01)
    point, rows = np.indices(gaps.shape).reshape(2, -1)
    assert index.edge_distances_m(points(metres, origin)[point], rows) == pytest.approx(signed.ravel(), abs=0.01)
    for count, radius_m in ((1, 500), (5, 150), (20, 1000), (500, 0)):
        ranked = [
            (at, it)
            for at, gap in enumerate(gaps)
            for it in [it for it in np.lexsort((areas, gap)) if areas[it] and gap[it] <= radius_m][:count]
        ]
        assert list(zip(*index.outlines_near(points(metres, origin), count, radius_m), strict=True)) == ranked
    for [spot], (lon, lat) in zip(spots, lon_lat(metres, origin), strict=True):
        assert index.enclosing(lat, lon) == smallest_around(spot, 0)
    for at, shape in enumerate(shapes):
        place, around = index.place(at), smallest_around(shape.point_on_surface(), shape.area)
        assert (int(place.within.id) if place.within else -1) == around == index.enclosing(place.lat, place.lon, at)


def test_a_shop_is_within_its_mall_and_the_mall_within_its_park():
    shapes = {"shop": shapely.Point(5, 5), "mall": box(0, 0, 50, 50), "park": box(-500, -500, 500, 500)}
    index = PlaceIndex(row(*named) for named in shapes.items())
    assert index.get("shop").within == EnclosingPlace(id="mall", name="Mall")
    assert b'"within":{"id":"park","name":"Park"}' in index.get("mall").encode()
    assert list(index.get("park").model_dump()) == ["id", "name", "category", "lat", "lon"]
    assert len({index.get("shop"), Place.model_validate_json(index.get("shop").encode())}) == 1


@pytest.mark.parametrize(
    "shape",
    [
        MultiPolygon([box(179.999, 0, 180, 0.002), box(-180, 0, -179.999, 0.002)]),
        Polygon([(179.999, 0), (-179.999, 0), (-179.999, 0.002), (179.999, 0.002)]),
        shapely.force_3d(box(179.999, 0, 180.001, 0.002), 12),
    ],
)
def test_the_antimeridian_is_no_edge(shape):
    index = PlaceIndex([PlaceRow("reef", 0.001, 180, outline=shape.wkb)])
    here, opposite = index.edge_distances_m(points_m([0.001, -0.001], [-180, 0]), np.array([0, 0]))
    assert here == pytest.approx(-0.001 * DEGREE_M, abs=0.1) and opposite > EARTH_RADIUS_M


def test_a_ring_that_crosses_itself_is_repaired():
    [lobes] = PlaceIndex([row("bow", Polygon([(0, 0), (100, 100), (100, 0), (0, 100)]))]).radius_m
    assert np.pi * lobes**2 == pytest.approx(5000, rel=1e-3)


@pytest.mark.parametrize("outline", [b"", b"junk", Polygon().wkb, box(0, 0, 1, 99).wkb, box(1, 1, 1, 1).wkb])
def test_a_place_without_a_usable_outline_is_a_pin(outline):
    index = PlaceIndex([row("pin", shapely.Point(0, 0))._replace(outline=outline)])
    assert not index.has_outlines and index.radius_m.tolist() == [0] and index.enclosing(*HELSINKI) == -1
    assert not len(index.outlines_near(points([(0, 0)]), 5, 500)[0])
    assert index.edge_distances_m(points([(30, 40)]), np.array([0])) == pytest.approx([50])


def test_pins_load_neither_library():
    code = """import sys, stream_app.formats.places.reader, stream_app.places.index as index
index.PlaceIndex([index.PlaceRow("a", 1, 2)]).place(0)
assert not {"shapely", "opening_hours"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("radius_m", [0, -1, 5001])
def test_a_radius_has_bounds(radius_m):
    with pytest.raises(ValueError, match="radius_m"):
        Place(id="a", lat=1, lon=2, radius_m=radius_m)
