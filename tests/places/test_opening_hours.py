from datetime import datetime

import numpy as np
import pytest

from stream_app.places.index import PlaceIndex
from stream_app.records.places import PlaceRow


def closed(hours, start, length_h):
    index = PlaceIndex([PlaceRow("none", 1, 2), PlaceRow("some", 1, 2, opening_hours=hours)])
    start_s = datetime.fromisoformat(start).timestamp()
    first, none, again = index.closed_share(np.array([1, 0, 1]), start_s, start_s + length_h * 3600, "Europe/Helsinki")
    assert none == 0 and first == again
    return first


@pytest.mark.parametrize(
    ("hours", "share"),
    [
        ("Mo-Fr 09:00-17:00", 0.75),
        ("Mo 18:00-02:00", 0.5),
        ("Sa-Su", 1),
        ("24/7", 0),
        ("Mo unknown", 0),
        ("sunrise-sunset", 0),
        ("ring the bell", 0),
        ("", 0),
    ],
)
def test_a_monday_from_four_to_eight(hours, share):
    assert closed(hours, "2026-03-02T16:00+02:00", 4) == pytest.approx(share)


def test_an_instant():
    assert closed("09:00-17:00", "2026-03-02T18:00+02:00", 0) == 1


@pytest.mark.parametrize(("start", "share"), [("2026-03-29T00:00+02:00", 4 / 8), ("2026-10-25T00:00+03:00", 6 / 8)])
def test_nights_when_the_clocks_change(start, share):
    assert closed("05:00-17:00", start, 8) == pytest.approx(share, abs=1e-3)
