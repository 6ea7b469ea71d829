import json

import pytest
import shapely
from shapely import box

from stream_app.formats.places.reader import read_personal_places, read_places
from stream_app.formats.places.visitable import osm_category
from stream_app.records.places import PlaceRow
from tests.support.files import Heard, write
from tests.support.street import write_places
from tests.support.track_files import collection, feature, parquet_of

BLOCK, YARD = box(24.94, 60.17, 24.944, 60.172), box(24.941, 60.1705, 24.943, 60.1715)
COURT = BLOCK - YARD
HOURS = "Mo-Fr 09:00-17:00"
TAGS = {"type": "multipolygon", "shop": "mall", "name": "Court", "opening_hours": HOURS}
CORNERS = BLOCK.exterior.coords[:]
WAYS = [("outer", CORNERS[:3]), ("inner", YARD.exterior.coords[:]), ("outer", CORNERS[:1:-1])]


def places_in(folder, content, heard=None, **options):
    return list(read_places(write(folder / "places", content), (heard or Heard()).reading(**options)))


def outlined(shape, **properties):
    return feature(shape.geom_type, shape.__geo_interface__["coordinates"], **properties)


def overpass(ways=WAYS):
    members = [
        {"type": "way", "role": role, "geometry": [{"lat": lat, "lon": lon} for lon, lat in way]} for role, way in ways
    ]
    return json.dumps({"elements": [{"type": "relation", "id": 1, "members": members, "tags": TAGS}]})


def extract(ways=WAYS):
    nodes = {corner: at for at, corner in enumerate(dict.fromkeys(it for _, way in ways for it in way), 1)}
    parts = [f'<node id="{at}" lat="{lat}" lon="{lon}"/>' for (lon, lat), at in nodes.items()]
    for at, (_, way) in enumerate(ways, 1):
        parts += [f'<way id="{at}">', *(f'<nd ref="{nodes[corner]}"/>' for corner in way), "</way>"]
    members = "".join(f'<member type="way" ref="{at}" role="{role}"/>' for at, (role, _) in enumerate(ways, 1))
    tags = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in TAGS.items())
    return f'<osm version="0.6">{"".join(parts)}<relation id="1">{members}{tags}</relation></osm>'


FILES = {
    "geojson": lambda: collection(outlined(shapely.force_3d(COURT, 7), **TAGS)),
    "overpass": overpass,
    "osm": extract,
    "wkt": lambda: f'id,WKT,opening_hours\na,"SRID=4326;{COURT.wkt}",{HOURS}\n',
    "hex": lambda: f"id,lat,lon,outline,opening_hours\na,60.171,24.942,{COURT.wkb_hex},{HOURS}\n",
    "parquet": lambda: parquet_of({"id": ["a"], "geometry": [COURT.wkb], "opening_hours": [HOURS]}),
    "parquet with pins": lambda: parquet_of(
        {"id": ["a"], "lat": [60.171], "lon": [24.942], "geom": [COURT.wkb], "opening_hours": [HOURS]}
    ),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_courtyard_is_a_hole_and_the_pin_moves_out_of_it(tmp_path, kind):
    [place] = places_in(tmp_path, FILES[kind](), heard := Heard(), bbox=(24, 60, 25, 61))
    outline = shapely.from_wkb(place.outline)
    assert outline.equals(COURT) and not outline.has_z
    assert shapely.contains_xy(COURT, place.lon, place.lat)
    assert place.opening_hours == HOURS and not heard.notes


@pytest.mark.parametrize(
    "content",
    [
        overpass(WAYS[:2]),
        extract(WAYS[:2]),
        collection(feature("Polygon", [[*CORNERS[:2], [24.94, "north"], *CORNERS[2:]]])),
        collection(feature("Polygon", [CORNERS[:2]])),
        "id,lat,lon,wkt\na,60.17,24.94,POLYGON ((24\n",
        'id,lat,lon,wkt\na,60.17,24.94,"CURVEPOLYGON (CIRCULARSTRING (0 0, 2 0, 2 2, 0 2, 0 0))"\n',
        "id,lat,lon,wkt\na,60.17,24.94,0103zé\n",
        "id,lat,lon,wkt\na,60.17,24.94,010A00000000000000\n",
        f'id,lat,lon,wkt\na,60.17,24.94,"{box(385e3, 667e4, 386e3, 668e4)}"\n',
        parquet_of({"id": ["a"], "lat": [60.17], "lon": [24.94], "geometry": [COURT.wkb[:60]]}),
    ],
    ids=range(10),
)
def test_a_damaged_geometry_costs_only_the_outline(tmp_path, content):
    [place] = places_in(tmp_path, content, heard := Heard())
    assert not place.outline and "damaged" in heard.notes[0] and not heard.rejected_lines


def test_regions_are_pins(tmp_path):
    features = outlined(box(24, 60, 25, 61), id="vast"), outlined(BLOCK, name="Ward", boundary="administrative")
    places = places_in(tmp_path, collection(*features), heard := Heard())
    assert [place.outline for place in places] == [b"", b""]
    assert "over 100 km²" in heard.notes[0] and "'vast'" in heard.notes[0]


def test_swapped_outlines_are_turned_with_their_pins(tmp_path):
    turned = shapely.transform(BLOCK, lambda corners: corners[:, ::-1])
    [place] = places_in(tmp_path, collection(outlined(turned)), swapped="places")
    assert (place.lat, place.lon) == (60.171, 24.942) and shapely.from_wkb(place.outline).equals(BLOCK)


def test_a_node_takes_the_outline_of_the_building_with_its_name(tmp_path):
    geometry = [{"lat": lat, "lon": lon} for lon, lat in CORNERS]
    elements = [
        {"type": "node", "id": 1, "lat": 60.171, "lon": 24.943, "tags": {"tourism": "museum", "name": "Kiln"}},
        {"type": "way", "id": 1, "geometry": geometry, "tags": {"building": "yes", "name": "Kiln"}},
        {"type": "way", "id": 2, "geometry": geometry[:-1], "tags": {"leisure": "track"}},
    ]
    track, museum = places_in(tmp_path, json.dumps({"elements": elements}))
    assert not track.outline and museum._replace(outline=b"") == PlaceRow("node/1", 60.171, 24.943, "Kiln", "museum")
    assert shapely.from_wkb(museum.outline).equals(BLOCK)


@pytest.mark.parametrize(
    ("tags", "category"),
    [
        ({"building": "yes"}, "building"),
        ({"building": "dormitory"}, "dormitory"),
        ({"building": "yes", "amenity": "hospital"}, "hospital"),
        ({"landuse": "industrial"}, "industrial"),
        ({"aeroway": "aerodrome"}, "aerodrome"),
        ({"building": "yes", "name": ""}, None),
        ({"building": "roof"}, None),
        ({"building": "yes", "shop": "vacant"}, None),
        ({"landuse": "residential"}, None),
        ({"boundary": "administrative", "place": "city"}, None),
    ],
)
def test_named_buildings_and_sites_are_places(tags, category):
    assert osm_category({"name": "Kiln"} | tags) == category


def test_own_places_have_a_radius(tmp_path):
    def radii(content):
        places = read_personal_places(write(tmp_path / "mine", content), heard.reading(user="ana"))
        return [place.radius_m for place in places["ana"]]

    heard = Heard()
    assert radii("id,lat,lon,radius_m\na,60,24,80\nb,60,24,\nc,60,24,0\nd,60,24,wide\ne,60,24,5001\n") == [80, None]
    assert [line for line, _ in heard.rejected_lines] == [4, 5, 6]
    features = feature("Point", [24, 60], radius_m=12.5), outlined(BLOCK), outlined(COURT, radius_m=30)
    assert radii(collection(*features)) == [12.5, pytest.approx(125.2, abs=0.2), 30]


def test_rows_survive_a_csv_file(tmp_path):
    rows = [PlaceRow("a", 60.171, 24.942, outline=BLOCK.wkb, opening_hours=HOURS), PlaceRow("b", 60, 24)]
    assert list(read_places(write_places(tmp_path / "places.csv", rows))) == rows
