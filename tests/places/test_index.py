import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_app.places.groups import GROUPS, group_of
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import points_m
from stream_app.records.geo import distance_m, wrapped_lon
from stream_app.records.places import Place, PlaceRow


@given(st.sampled_from([(90, 0), (-90, 77), (0, 180), (65, -180), (0, 0), (40.7, -74)]), st.integers(0, 1000))
def test_nearest_agrees_with_great_circles_everywhere(centre, seed):
    random = np.random.default_rng(seed)
    lats = np.clip(centre[0] + random.normal(0, 0.002, 40), -90, 90)
    lons = [wrapped_lon(lon) for lon in centre[1] + random.normal(0, 90 if abs(centre[0]) == 90 else 0.003, 40)]
    index = PlaceIndex(PlaceRow(str(at), *position) for at, position in enumerate(zip(lats, lons, strict=True)))
    distances = sorted(distance_m(*centre, *position) for position in zip(lats, lons, strict=True))
    _, rows = index.nearest(points_m([centre[0]], [centre[1]]), 10, 200)
    found = [distance_m(*centre, lats[row], lons[row]) for row in rows]
    assert found == pytest.approx([it for it in distances if it < 200][:10], abs=0.01)


def test_places_come_back_by_id_as_they_went_in():
    index = PlaceIndex([PlaceRow("a", 1, 2), PlaceRow("北/1", 3, 4, "丁香园", "restaurant")])
    assert index.get("a") == Place(id="a", lat=1, lon=2)
    assert index.get("北/1") == Place(id="北/1", name="丁香园", category="restaurant", lat=3, lon=4)
    assert index.get("b") is None
    assert PlaceIndex().get("a") is None


def test_popularity_has_no_unit():
    def relative(values):
        return PlaceIndex(PlaceRow(str(at), 0, at, popularity=value) for at, value in enumerate(values)).popularity

    assert relative([1, 100, 0, None]) == pytest.approx([0.1, 10, 0, 1])
    assert relative([0.001, 0.1, 0, None]) == pytest.approx([0.1, 10, 0, 1])
    assert relative([None, None]).tolist() == [1, 1]


@pytest.mark.parametrize(
    ("group", "foursquare", "osm", "overture"),
    [
        ("cafe", "Dining and Drinking > Cafe, Coffee, and Tea House > Café", "cafe", "coffee_shop"),
        ("restaurant", "Dining and Drinking > Restaurant > Somewhere New", "restaurant", "thai_restaurant"),
        ("fast_food", "Fast Food Restaurant", "fast_food", "fast_food_restaurant"),
        ("bar", "Wine Bar", "pub;cafe", "cocktail_bar"),
        ("grocery", "Food & Drink Shop", "supermarket", "grocery_store"),
        ("shop", "Retail > Fashion Retail", "clothes", "shoe_store"),
        ("gym", "Gym / Fitness Center", "sports_centre", "gym"),
        ("rail", "Train Station", "station", "train_station"),
        ("car", "Gas Station / Garage", "fuel", "gas_station"),
        ("worship", "Church", "place_of_worship", "religious_organization"),
        ("lodging", "Hotel", "guest_house", "bed_and_breakfast"),
        ("unknown", "", "yes", "其他"),
    ],
)
def test_three_vocabularies_meet_in_one_group(group, foursquare, osm, overture):
    assert [GROUPS[group_of(category)] for category in (foursquare, osm, overture)] == [group] * 3
