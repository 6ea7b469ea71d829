"""Common groups for the categories of Foursquare, OpenStreetMap and Overture, matched by keyword."""

import re
import unicodedata
from functools import lru_cache

from stream_app.records.user_cache import user_cache

_KEYWORDS = {
    "restaurant": "restaurant steakhouse diner bistro brasserie trattoria eatery bbq noodle ramen sushi buffet "
    "sushi_bar breakfast brunch",
    "fast_food": "fast_food food_court food_truck burger pizza pizzeria sandwich taco burrito joint salad soup snack "
    "kebab fish_chip falafel food_stand casual_eatery",
    "cafe": "cafe coffee tea tearoom bakery bagel donut dessert cupcake ice_cream pastry juice juice_bar smoothie "
    "cafeteria confectionery non_alcoholic_beverage",
    "bar": "bar pub gastropub nightclub night_club nightlife lounge brewery beer beer_garden biergarten winery "
    "distillery speakeasy karaoke dance_club alcoholic_beverage",
    "grocery": "grocery supermarket food_drink_shop food_beverage_store food_beverage_retail market marketplace "
    "greengrocer butcher liquor alcohol beverage wine",
    "convenience": "convenience deli delicatessen bodega kiosk newsstand newsagent tobacco smoke pharmacy drugstore "
    "drug_store chemist",
    "mall": "mall department_store shopping_center shopping_centre outlet big_box",
    "shop": "clothe clothing shoe book bookstore electronic furniture hardware jewelry florist gift toy boutique "
    "mobile_phone optician garden_center garden_centre bicycle doityourself stationery cosmetic flea_market "
    "home_store office_supplie computer photo music_store art_craft sporting_good dealer dealership",
    "errand": "bank atm post_office laundry laundromat dry_cleaning dry_cleaner copyshop tailor financial "
    "estate_agent rental storage recycling parcel credit_union funeral",
    "care": "salon barber barbershop hairdresser spa massage beauty nail tattoo tanning public_bath lifestyle_service",
    "car": "fuel gas_station charging_station car_wash car_repair automotive parking rest_area car auto",
    "health": "hospital clinic medical doctor dentist dental veterinary veterinarian health healthcare physiotherapist",
    "gym": "gym fitness yoga pool swimming athletic sport climbing martial dojo pitch golf tennis ski rink",
    "outdoors": "park playground garden plaza beach outdoor trail square campground camp_site nature viewpoint "
    "scenic harbor marina river lake cemetery recreation geographic",
    "culture": "museum gallery zoo aquarium attraction historic monument memorial castle palace planetarium "
    "theme_park amusement_park ruin tomb art landmark library",
    "show": "theater theatre cinema stadium arena concert music_venue comedy performing_art entertainment bowling "
    "arcade casino racetrack event event_space convention exhibition fair pool_hall art_centre",
    "worship": "church mosque synagogue temple shrine worship spiritual religious chapel cathedral",
    "school": "school kindergarten preschool nursery childcare daycare day_care",
    "campus": "college university academic student campus education educational research law_school medical_school",
    "office": "office company coworking factory government townhall town_hall courthouse embassy diplomatic "
    "police fire_station military professional studio community",
    "lodging": "hotel motel hostel guest_house resort inn lodging chalet bed_breakfast",
    "residence": "home_private residential apartment housing dormitory fraternity sorority residence",
    "metro": "subway metro light_rail tram",
    "rail": "train railway rail halt ferry",
    "bus": "bus taxi platform stop_position",
    "airport": "airport aerodrome terminal travel_lounge",
    "passage": "road bridge neighborhood city moving_target tunnel intersection parking_position parking_space "
    "bicycle_parking shelter bench toilet gate citywall artwork public_art information vending_machine fountain",
}
# These say little, so they count only when nothing above matches.
_VAGUE_KEYWORDS = {
    "restaurant": "food dining",
    "shop": "shop store retail shopping",
    "errand": "service repair",
    "office": "building business agency work workplace",
    "residence": "home house flat",
    "rail": "station travel transport transportation",
}

GROUPS = ("nowhere", "unknown", "home", "work", "own", *_KEYWORDS)
"""`nowhere` is the option of no known place. `home`, `work` and `own` are a user's personal places."""
NOWHERE, UNKNOWN, HOME, WORK, OWN = range(5)


def _tokens(text: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    return [token.removesuffix("s") for token in re.findall("[a-z]+", plain) if token != "and"]


def _phrases(table: dict[str, str]) -> dict[tuple[str, ...], int]:
    return {tuple(_tokens(it)): GROUPS.index(group) for group, phrases in table.items() for it in phrases.split()}


_TABLES = _phrases(_KEYWORDS), _phrases(_VAGUE_KEYWORDS)


@lru_cache(maxsize=8192)
def group_of(category: str) -> int:
    """Return the position in GROUPS of a category's group, or UNKNOWN if no keyword matches.

    The most specific level of a path wins, then the longest phrase, then the last: it is usually the noun.
    """
    if (role := category.strip().lower()) in ("home", "work"):  # a file for one person may list theirs with the rest
        return GROUPS.index(role)
    levels = [_tokens(level) for level in reversed(category.split(";")[0].split(">"))]
    for tokens in levels:
        for table in _TABLES:
            for length in (3, 2, 1):
                for start in range(len(tokens) - length, -1, -1):
                    if (group := table.get(tuple(tokens[start : start + length]))) is not None:
                        return group
    return UNKNOWN


@user_cache(8192)
def personal_group_of(category: str | None, name: str | None) -> int:
    """Return HOME, WORK or OWN for a personal place, going by its category and then by its name."""
    for text in (category, name):
        tokens = _tokens(text or "")
        if tokens in (["home"], ["house"], ["home", "private"]):
            return HOME
        if tokens in (["work"], ["office"], ["workplace"]):
            return WORK
    return OWN
