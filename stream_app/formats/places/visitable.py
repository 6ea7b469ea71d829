"""Which entries of a map or a directory are places that one can visit."""

import re
from collections.abc import Iterable, Mapping

from stream_app.formats.tables.numbers import is_blank

_STREET_FURNITURE = frozenset(
    """artwork ashtray atm atms bbq bench bicycle_parking bicycle_rental bicycle_repair_station bus_stop car_sharing
    clock compressed_air drinking_water fountain give_box grit_bin hunting_stand letter_box life_boat life_ring
    loading_dock lounger luggage_locker motorcycle_parking parcel_locker parking_entrance parking_space payment_terminal
    photo_booth post_box public_bookcase recycling sanitary_dump_station shelter shower smoking_area table taxi
    telephone ticket_validator toilets trolley_bay vacuum_cleaner vending_machine waste_basket waste_disposal
    water_point watering_place weighbridge""".split()  # noqa: SIM905 - a list would take a line for each
)
_NOT_FIXED = frozenset(["moving_target", "plane", "train", "road", "intersection"])  # Foursquare has these
_GONE = re.compile(r"(no|vacant|closed|disused|abandoned|construction|proposed)(_|$)")
_BAD_FLAGS = re.compile(r"closed|duplicate|delete|doesnt_exist|privatevenue|inappropriate")

# By key, most telling first: the only values that count, or None for all.
_OSM_KEYS: dict[str, list[str] | None] = {
    "railway": ["station", "halt"],
    "aeroway": ["terminal", "aerodrome"],
    "amenity": None,
    "shop": None,
    "tourism": [
        *("hotel", "hostel", "motel", "guest_house", "apartment", "chalet", "alpine_hut", "camp_site", "caravan_site"),
        *("museum", "gallery", "attraction", "zoo", "aquarium", "theme_park", "viewpoint", "picnic_site"),
    ],
    "leisure": None,
    "healthcare": None,
    "office": None,
    "craft": None,
    "historic": None,
    "natural": ["beach"],
    "public_transport": ["station"],
}
OSM_KEYS = tuple(_OSM_KEYS)
_FIXTURES = frozenset(
    [
        *("picnic_table", "outdoor_seating", "firepit", "slipway", "bleachers", "fitness_station", "bandstand"),
        *("memorial", "boundary_stone", "milestone", "wayside_cross", "wayside_shrine", "tomb", "cannon"),
    ]
)
_ONLY_IF_NAMED = frozenset(["parking", "garden", "swimming_pool", "charging_station", "viewpoint", "yes"])
# Grounds and buildings that no other tag makes a place. They count only if they have a name.
_NAMED_SITES = {
    "landuse": frozenset(["industrial", "port", "retail", "commercial", "education", "cemetery", "recreation_ground"]),
    "man_made": frozenset(["works", "water_works", "wastewater_plant"]),
    "power": frozenset(["plant"]),
}
_NOT_ENTERED = frozenset(["roof", "ruins", "bridge", "entrance", "garage", "garages", "shed", "transformer_tower"])
_SETTLEMENTS = frozenset(
    ["country", "state", "region", "county", "municipality", "city", "borough", "town", "village", "suburb", "quarter"]
)


def osm_category(tags: Mapping[str, str]) -> str | None:
    """Return the value of the tag that makes an element a place, or None.

    A place that is gone has a key such as `disused:shop`, and so matches none.
    """
    if "yes" in (tags.get("disused"), tags.get("abandoned")) or tags.get("opening_hours") in ("closed", "off"):
        return None
    for key, only in _OSM_KEYS.items():
        value = tags.get(key, "").partition(";")[0].strip()
        if not value or (only and value not in only) or _GONE.match(value):
            continue
        needs_name = value in _ONLY_IF_NAMED or key == "historic"
        if value not in _STREET_FURNITURE and value not in _FIXTURES and (tags.get("name") or not needs_name):
            return key if value == "yes" else value
    return _site_category(tags) if tags.get("name") else None


def overpass_filters() -> list[str]:
    """Return tag filters in Overpass's language, one of which matches each element that `osm_category` takes."""

    def any_of(values: Iterable[str]) -> str:
        return f'"^({"|".join(sorted(values))})( *;|$)"'

    filters = {key: f'["{key}"~{any_of(only)}]' if only else f'["{key}"]' for key, only in _OSM_KEYS.items()}
    filters["amenity"] += f'["amenity"!~{any_of(_STREET_FURNITURE)}]'  # these are a large share of a city's amenities
    sites = (f'["{key}"~{any_of(values)}]["name"]' for key, values in _NAMED_SITES.items())
    return [*filters.values(), *sites, '["building"]["name"]']


def is_region(tags: Mapping[str, str]) -> bool:
    """Return whether the tags are those of a boundary or a settlement, whose outline would hold everything."""
    return tags.get("boundary") in ("administrative", "political", "postal_code") or tags.get("place") in _SETTLEMENTS


def _site_category(tags: Mapping[str, str]) -> str | None:
    building = tags.get("building", "no")
    category = next((tags[key] for key, values in _NAMED_SITES.items() if tags.get(key) in values), None)
    if not category and building not in _NOT_ENTERED and not _GONE.match(building):
        category = "building" if building == "yes" else building
    if not category or is_region(tags) or any(key.startswith(("disused:", "abandoned:")) for key in tags):
        return None
    uses = (tags.get(key, "") for key in OSM_KEYS)
    return None if any(use in _STREET_FURNITURE or use in _FIXTURES or _GONE.match(use) for use in uses) else category


def has_own_use(tags: Mapping[str, str]) -> bool:
    """Return whether a place's tags say what it is for, and not only that it is a building or a site."""
    return any(key in tags for key in OSM_KEYS)


def is_closed(date_closed: str, operating_status: str, flags: str) -> bool:
    """Return whether Foursquare or Overture marks a place as gone for good.

    A place closed for a while is kept: the tracks may be older than that.
    """
    return not is_blank(date_closed) or operating_status == "permanently_closed" or bool(_BAD_FLAGS.search(flags))


def is_no_destination(category: str) -> bool:
    """Return whether a Foursquare or Overture category is street furniture, a road or a vehicle."""
    last = category.rpartition(" > ")[2].lower().replace(" ", "_")
    return last in _STREET_FURNITURE or last in _NOT_FIXED
