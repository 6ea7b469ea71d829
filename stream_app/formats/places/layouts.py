"""The columns and properties of place files: those of any table of places, and those of outlines and hours."""

from dataclasses import replace

from stream_app.formats.tables import columns

_SPELLINGS = {"outline": "outline geometry wkt geom wkbgeometry thegeom", "opening_hours": "openinghours"}

PLACES = replace(columns.PLACES, spellings={**columns.PLACES.spellings, **_SPELLINGS})
PERSONAL_PLACES = replace(
    columns.PERSONAL_PLACES, spellings={**columns.PERSONAL_PLACES.spellings, **_SPELLINGS, "radius_m": "radiusm radius"}
)
