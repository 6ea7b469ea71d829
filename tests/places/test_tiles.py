from hypothesis import assume, example, given
from hypothesis import strategies as st

from stream_app.assignment.models import paper
from stream_app.assignment.models.default import place_features
from stream_app.formats.read_options import in_box
from stream_app.places.tiles import MIN_WIDTH_M, RIM_M, Tile, places_once, tile_at, tiles_in, without_repeats
from stream_app.records.geo import distance_m, moved_by, wrapped_lon
from stream_app.records.places import PlaceRow

lats = st.floats(-90, 90) | st.floats(89.7, 90) | st.floats(-90, -89.7) | st.integers(-900, 900).map(lambda it: it / 10)
lons = st.floats(-180, 180) | st.floats(179.9, 180) | st.floats(-180, -179.9)
shares = st.floats(0.001, 0.999)


@given(lats, lons, st.floats(-0.005, 0.005), st.floats(-0.02, 0.02) | st.floats(-180, 180))
@example(-16.8, 179.9999, 0, 0.004)
@example(89.999, 10, 0, 180)
@example(89.8999, 29.99, 0, 2.4)
def test_a_tile_s_box_holds_all_within_the_rim_of_any_position_in_it(lat, lon, north_deg, east_deg):
    box, other = tile_at(lat, lon).box, (max(-90, min(90, lat + north_deg)), wrapped_lon(lon + east_deg))
    assert in_box(box, lat, lon)
    assert in_box(box, *other) or distance_m(lat, lon, *other) > RIM_M


def test_the_rim_is_as_wide_as_the_models_look():
    assert max(paper.RADIUS_M, place_features.RADIUS_M) <= RIM_M


def test_every_row_s_tiles_are_coarse_and_have_boxes_that_overpass_takes():
    for row in range(-900, 900):
        for lon in (-180, 179.99):
            west, south, east, north = tile_at((row + 0.5) / 10, lon).box
            assert -90 <= south < north <= 90
            assert max(abs(west), abs(east)) <= 180
            assert north - south > 0.1
            assert (west, east) == (-180, 180) or distance_m(north, west, north, east) > MIN_WIDTH_M


@given(lats, lons, st.floats(0.001, 0.3), st.floats(0.001, 0.5) | st.floats(359, 359.999), shares, shares)
def test_a_box_gets_the_tile_of_each_position_in_it_once(south, west, high_deg, wide_deg, up, along):
    north, east = min(90, south + high_deg), wrapped_lon(west + wide_deg)
    assume(north - south > 1e-6)
    tiles = list(tiles_in((west, south, east, north)))
    assert len(tiles) == len(set(tiles))
    assert tile_at(south + up * (north - south), wrapped_lon(west + along * wide_deg)) in tiles


def test_a_box_gets_no_tile_that_it_only_touches():
    assert list(tiles_in((2.4, 47.2, 2.6, 47.3))) == [Tile(472, 24), Tile(472, 25)]
    assert list(tiles_in((179.95, -16.8, -179.95, -16.7))) == [Tile(-168, 1799), Tile(-168, -1800)]
    assert list(tiles_in((-180, 89.95, 180, 90))) == [Tile(899, -1800)]


def test_the_tile_that_holds_a_pin_has_the_say_and_a_pin_beyond_all_tiles_comes_once():
    west, east = Tile(472, 24), Tile(472, 25)
    outline_alone, with_its_node = PlaceRow("way/1", 47.25, 2.506, "Shop"), PlaceRow("node/1", 47.25, 2.507, "Shop")
    beyond = PlaceRow("node/2", 47.301, 2.5)
    by_tile = [(west, [outline_alone, beyond]), (east, [with_its_node, beyond])]
    assert list(places_once({west, east}, by_tile)) == [beyond, with_its_node]
    assert list(places_once({west}, by_tile[:1])) == [outline_alone, beyond]


@given(st.floats(47.2, 47.23), st.floats(-95, 95))
def test_a_given_place_hides_a_fetched_one_with_its_id_or_with_its_name_nearby(lat, north_m):
    given_places = [
        PlaceRow("node/1", 10, 10, "Renamed"),
        PlaceRow("mine", lat, 2.4, "KILN café"),
        PlaceRow("x", lat, 2.4),
    ]
    kept = [PlaceRow("node/3", *moved_by(lat, 2.4, 150, 0), "Kiln Café"), PlaceRow("node/4", lat, 2.4)]
    hidden = [PlaceRow("node/1", lat, 2.4, "Gym"), PlaceRow("node/2", *moved_by(lat, 2.4, 0, north_m), "Kiln Café")]
    assert list(without_repeats(hidden + kept, given_places)) == given_places + kept
