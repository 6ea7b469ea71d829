import gzip
import json
import struct
from datetime import date

import osmium
import pytest

from stream_app.formats.places.reader import read_personal_places, read_places
from stream_app.formats.read_options import ReadOptions
from stream_app.records.errors import InputError
from stream_app.records.places import Place, PlaceRow
from tests.support.files import Heard, write
from tests.support.track_files import collection, feature, parquet_of

KILN = PlaceRow("p1", 60.17, 24.94, "Kiln Café", "cafe")
HEADER = "id,name,category,lat,lon,popularity\n"
KILN_ROW = "p1,Kiln Café,cafe,60.17,24.94,\n"
OSM = """<?xml version="1.0"?><osm version="0.6">
<node id="1" lat="60.17" lon="24.94"><tag k="amenity" v="cafe;bar"/><tag k="name" v="Kiln"/></node>
<node id="2" lat="60.17" lon="24.94"><tag k="amenity" v="bench"/></node>
<node id="3" lat="60.1702" lon="24.9402"><tag k="disused:shop" v="books"/><tag k="name" v="Gone"/></node>
<node id="4" lat="60.2" lon="25.0"><tag k="shop" v="vacant"/></node>
<node id="5" lat="60.4" lon="25.2"/>
<way id="1"><nd ref="4"/><nd ref="5"/><nd ref="99"/><nd ref="4"/><tag k="leisure" v="park"/></way>
<way id="2"><nd ref="2"/><nd ref="3"/><tag k="amenity" v="cafe"/><tag k="name" v="Kiln"/></way>
<way id="3"><nd ref="1"/><nd ref="5"/></way>
<relation id="1"><member type="way" ref="3" role="outer"/><member type="way" ref="98" role="outer"/>
<tag k="type" v="multipolygon"/><tag k="shop" v="mall"/></relation>
<relation id="2"><member type="way" ref="3" role=""/>
<tag k="type" v="route"/><tag k="tourism" v="attraction"/></relation>
</osm>"""
OSM_PLACES = [
    PlaceRow("way/1", 60.3, 25.1, "", "park"),
    PlaceRow("relation/1", 60.285, 25.07, "", "mall"),
    PlaceRow("node/1", 60.17, 24.94, "Kiln", "cafe"),
]


def places_in(folder, content, heard=None, **options):
    return list(read_places(write(folder / "places", content), (heard or Heard()).reading(**options)))


def wkb(lat, lon):
    return struct.pack("<bIdd", 1, 1, lon, lat)


def test_csv_as_a_european_spreadsheet_saves_it(tmp_path):
    content = "Place ID;Name;Type;Latitude;Longitude;Check-ins\r\np1;Kiln Café;cafe;60,17;24,94;1.234\r\n"
    assert places_in(tmp_path, content.encode("cp1252")) == [KILN._replace(popularity=1234)]


def test_bad_places_are_rejected_one_by_one(tmp_path):
    bad = ",A,,60,24,\np3,B,,91,24,\np4,C,,0,0,\np5,D,,60,24,many\n1.2E+17,E,,60,24,\n"
    assert places_in(tmp_path, HEADER + KILN_ROW + bad, heard := Heard()) == [KILN]
    reasons = ["bad_record", "bad_position", "null_island", "bad_record", "bad_record"]
    assert sorted(heard.rejected_lines) == list(enumerate(reasons, 3))


def test_a_caller_that_takes_no_rejects_gets_a_few_notes(tmp_path):
    path, notes = write(tmp_path / "places", HEADER + KILN_ROW + "p,,,,,\n" * 100), []
    assert list(read_places(path, ReadOptions(note=notes.append))) == [KILN]
    assert len(notes) == 6 and "places:3" in notes[0] and "100 bad rows" in notes[-1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER, "found no places"),
        (HEADER + "p1,,,north,east,\n", "places:2: .*no other row"),
        ("name,lat,lon\n", "places:1: places need a column for id"),
        (HEADER + "p1,,,-73.9,40.7,\n", "--swapped places"),
        ('{"elements":[],\n"remark":"runtime error: Query timed out"}', "places:2: Overpass gave up"),
        ('{"elements":[{"type":"way","id":1,"nodes":[1],"tags":{"shop":"mall"}}]}', "out center"),
        (b"\0\0\0\x0d\x0a\x09OSMHeader\x18\x7f cut short", "OpenStreetMap file cannot be read"),
        (b"PAR1 cut short", "Parquet cannot be read"),
    ],
)
def test_unusable_files(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        places_in(tmp_path, content)


def test_osm_nodes_ways_and_relations(tmp_path):
    with osmium.SimpleWriter(str(tmp_path / "city.osm.pbf")) as writer:
        for element in osmium.FileProcessor(write(tmp_path / "city.osm", OSM)):
            writer.add(element)
    assert places_in(tmp_path, (tmp_path / "city.osm.pbf").read_bytes()) == OSM_PLACES
    assert places_in(tmp_path, gzip.compress(OSM.encode())) == OSM_PLACES


def test_overpass(tmp_path):
    bounds = {"minlat": 60.17, "minlon": 24.94, "maxlat": 60.4, "maxlon": 25.2}
    elements = [
        {"type": "node", "id": 1, "lat": 60.17, "lon": 24.94, "tags": {"amenity": "cafe", "name": "Kiln"}},
        {"type": "node", "id": 2, "lat": 60.17, "lon": 24.94, "tags": {"amenity": "post_box"}},
        {"type": "node", "id": 3, "lat": 60.17, "lon": 24.94},
        {"type": "way", "id": 1, "center": {"lat": 60.3, "lon": 25.1}, "tags": {"leisure": "park"}},
        {"type": "relation", "id": 1, "bounds": bounds, "tags": {"shop": "mall"}},
    ]
    assert places_in(tmp_path, json.dumps({"version": 0.6, "elements": elements})) == OSM_PLACES


def test_a_table_of_osm_tags_loses_its_street_furniture(tmp_path):
    content = "id,key,category,lat,lon\na,amenity,cafe,60,24\nb,amenity,atm,60,24\nc,my own,atm,60,24\n"
    heard = Heard()
    assert [place.id for place in places_in(tmp_path, content, heard)] == ["a", "c"]
    assert "left out 1 " in heard.notes[0]


def test_overture_of_old_and_new_releases(tmp_path):
    rows = {
        "id": ["p1", "p2", "p3", "p4"],
        "geometry": [wkb(60.17, 24.94)] * 4,
        "type": ["place"] * 4,
        "names": [{"primary": "Kiln Café"}, None, None, None],
    }
    old = rows | {"categories": [{"primary": "cafe", "alternate": ["bar"]}, None, *[{"primary": "atms"}] * 2]}
    assert places_in(tmp_path, parquet_of(old)) == [KILN, PlaceRow("p2", 60.17, 24.94)]
    new = rows | {
        "basic_category": ["cafe", None, "bar", "atm"],
        "taxonomy": [{"primary": "tea_room"}] * 4,
        "operating_status": [None, "temporarily_closed", "permanently_closed", "open"],
    }
    assert places_in(tmp_path, parquet_of(new)) == [KILN, PlaceRow("p2", 60.17, 24.94, "", "tea_room")]


def test_foursquare(tmp_path):
    cafe = ["Dining and Drinking > Café", "Retail > Bookstore"]
    columns = {
        "fsq_place_id": ["p1", "p2", "p3", "p4", "p5", "p6"],
        "name": ["Kiln Café"] * 6,
        "latitude": [60.17] * 5 + [None],
        "longitude": [24.94] * 6,
        "date_closed": [None, date(2020, 1, 1), None, None, None, None],
        "unresolved_flags": [None, None, ["duplicate"], None, [], None],
        "fsq_category_labels": [cafe, cafe, cafe, ["Travel and Transportation > Airport > Plane"], None, cafe],
    }
    places = places_in(tmp_path, parquet_of(columns), heard := Heard())
    assert places == [KILN._replace(category=cafe[0]), KILN._replace(id="p5", category="")]
    assert heard.rejected_lines == [(6, "bad_position")]


def test_geojson_with_plain_osm_and_overture_properties(tmp_path):
    here, across = [24.94, 60.17], [[[179.0, -17.0], [-179.5, -17.0], [-179.5, -16.0], [179.0, -17.0]]]
    features = [
        feature("Point", here, id="p1", name="Kiln Café", category="cafe", popularity=2.5),
        feature("Point", here, **{"@id": "node/1", "amenity": "cafe", "name": "Kiln"}),
        feature("Point", here, **{"@id": "node/2", "amenity": "bench"}),
        feature("Point", here, id="p1", type="place", names={"primary": "Kiln Café"}, categories={"primary": "cafe"}),
        feature("Point", here, id="p9", operating_status="permanently_closed"),
        feature("Polygon", across, name="Reef"),
    ]
    *places, reef = places_in(tmp_path, collection(*features))
    assert places == [KILN._replace(popularity=2.5), OSM_PLACES[-1], KILN]
    assert (reef.lat, reef.lon, reef.name) == (-16.5, 179.75, "Reef")
    assert places_in(tmp_path, "\n".join(map(json.dumps, features[::-1])))[0] == reef


@pytest.mark.parametrize("parquet", [False, True])
@pytest.mark.parametrize(("box", "ids"), [((24, 60, 25, 61), ["a"]), ((178, -20, -178, -10), ["b", "c"])])
def test_the_bounding_box(tmp_path, parquet, box, ids):
    columns = {"id": list("abcd"), "latitude": [60.17, -17.0, -17.0, -17.0], "longitude": [24.94, 179.0, -179.0, 30.0]}
    as_text = "id,lat,lon\n" + "".join("{},{},{}\n".format(*row) for row in zip(*columns.values(), strict=True))
    content = parquet_of(columns, row_group_size=1) if parquet else as_text
    assert [place.id for place in places_in(tmp_path, content, bbox=box)] == ids
    with pytest.raises(InputError, match="no place lies within --bbox"):
        places_in(tmp_path, content, bbox=(60, 24, 61, 25))


def test_a_folder_of_parts(tmp_path):
    for name, content in (("a.csv", HEADER + KILN_ROW), ("b.osm", OSM), ("LICENCE", "ODbL")):
        write(tmp_path / name, content)
    heard = Heard()
    assert list(read_places(tmp_path, heard.reading())) == [KILN, *OSM_PLACES]
    assert any("LICENCE" in note for note in heard.notes)


def test_personal_places_go_by_user_and_ignore_the_box(tmp_path):
    home = Place(id="home", lat=60.17, lon=24.94)
    path = write(tmp_path / "mine.csv", "user_id,id,lat,lon\nana,home,60.17,24.94\nbo,home,60.17,24.94\n")
    assert read_personal_places(path, ReadOptions(bbox=(0, 0, 1, 1))) == {"ana": [home], "bo": [home]}
    assert read_personal_places(write(path, "id,lat,lon\nhome,60.17,24.94\n"), ReadOptions(user="cy")) == {"cy": [home]}
