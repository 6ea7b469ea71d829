from datetime import UTC, datetime

import pytest

from stream_app.formats.places.reader import read_places
from stream_app.records.errors import DamagedFileError, InputError
from tests.support.files import NOON_S, Heard, track_in, write
from tests.support.track_files import as_workbook, workbook_of, zip_of

HEADER = ("user", "time (UTC)", "lat", "lon")
REPEATED = (
    '<t:table><t:table-row t:number-rows-repeated="90000">'
    '<t:table-cell t:number-columns-repeated="1000" o:value-type="float"/></t:table-row></t:table>'
)
MIDNIGHT_S = NOON_S + 12 * 3600


def test_every_sheet_of_fixes_is_read_and_rows_keep_their_numbers(tmp_path):
    rows = [(7, datetime.fromtimestamp(time_s, UTC), 40.75, -73.5) for time_s in (NOON_S, MIDNIGHT_S)]
    book = workbook_of(
        about=[("Field notes",)],
        march=[(), ("March",), HEADER, rows[0], (7, "soon", 1, 2)],
        blank=[],
        april=[HEADER, rows[1]],
    )
    track = track_in(tmp_path, book)
    assert (track.fixes, track.lines) == ([(NOON_S, 40.75, -73.5, 0), (MIDNIGHT_S, 40.75, -73.5, 0)], [4, 2])
    assert {sender.user_id for sender in track.senders} == {"7"}
    assert track.rejects[0].source.endswith("track[march]:5")
    assert len(track.notes) == 1 and "track[about]" in track.notes[0]


def test_a_sheet_for_each_person_is_noticed_and_can_be_the_user(tmp_path):
    sheets = {
        name: [HEADER[1:], *((NOON_S + 61 * step, lat, -73.5) for step in range(9))]
        for name, lat in (("ana", 40.75), ("bo", 40.95))
    }
    with pytest.raises(InputError, match="--columns user_id=sheet"):
        track_in(tmp_path, workbook_of(**sheets))
    track = track_in(tmp_path, workbook_of(**sheets), columns={"user_id": "sheet"})
    assert [sender.user_id for sender in track.senders] == ["ana"] * 9 + ["bo"] * 9


def test_places_come_from_a_workbook_too(tmp_path):
    book = workbook_of(shops=[("id", "name", "lat", "lon"), (17, "Kiln, Café", 40.75, -73.5)])
    (place,) = read_places(write(tmp_path / "places.xlsx", book), Heard().reading())
    assert (place.id, place.name) == ("17", "Kiln, Café")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook_of(wide='<row><c r="A1"><v>1</v></c><c r="XFD1048576"><v>1</v></c></row>'), "spans more than"),
        (
            zip_of({"mimetype": "x", "META-INF/opendocument.spreadsheet": "", "content.xml": REPEATED}),
            "spans more than",
        ),
        (as_workbook([(NOON_S, 40.75, -73.5, 5)])[:-40], "cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "workbook cannot be read"),
    ],
    ids=["huge", "repeated", "cut", "garbled"],
)
def test_a_workbook_that_is_refused(tmp_path, content, message):
    with pytest.raises(DamagedFileError, match=message):
        track_in(tmp_path, content)
