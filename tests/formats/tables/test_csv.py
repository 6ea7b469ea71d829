import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_app.formats import text
from stream_app.formats.input_files import list_files
from stream_app.formats.tables.columns import PLACES
from stream_app.formats.tables.reader import open_table
from stream_app.records.errors import InputError
from tests.support.files import NOON_S, Heard, track_in, write

HEADER = "user_id,time,lat,lon,accuracy\n"
ROWS = "Zoë,2026-03-14T12:00:00Z,40.75,-73.5,12\nZoë,2026-03-14T12:01:00Z,40.5,-73.25,1200\n"
CLEAN = HEADER + ROWS
FIXES = [(NOON_S, 40.75, -73.5, 12), (NOON_S + 60, 40.5, -73.25, 1200)]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "semicolons": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "european thousands": EUROPEAN.replace("1200", "1.200"),
    "quoted decimal commas": CLEAN.replace("40.75,-73.5", '"40,75","-73,5"'),
    "other names": "User ID,Timestamp (UTC),LATITUDE [deg],Lng,horizontal_accuracy_m\n" + ROWS,
    "title": "My walk, March\n\nlat and lon in degrees,,,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "joined files": (CLEAN.partition("Zoë,2026-03-14T12:01")[0] + "\ufeff" + HEADER + ROWS.splitlines()[1]),
    "spaces": CLEAN.replace(",", " , "),
    "trailing commas": HEADER + ROWS.replace("\n", ",\n"),
    "padding": CLEAN.replace("Zoë", "Zoë\0\0"),
    "hemispheres": CLEAN.replace("40.75,-73.5", "40.75° N,W 73.5"),
    "minutes and seconds": CLEAN.replace("40.75,-73.5", "40°45'N,73°30′00″W"),
    "other minuses": CLEAN.replace("-73.5", "(73.5)").replace("-73.25", "−７３．25"),
    "units": CLEAN.replace(",12\n", ",12 m\n"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_reads_as_a_clean_one(tmp_path, way):
    track = track_in(tmp_path, SAVED[way])
    assert (track.fixes, track.rejects) == (FIXES, [])
    assert {sender.user_id for sender in track.senders} == {"Zoë"}


def test_a_guessed_code_page_is_mentioned(tmp_path):
    (note,) = track_in(tmp_path, CLEAN.encode("cp1252")).notes
    assert "track:2" in note and "--encoding" in note


@pytest.mark.parametrize(("name", "code_page"), [("Мария", "cp1251"), ("王小明", "gbk"), ("Małgorzata", "cp1250")])
def test_another_code_page_needs_its_option(tmp_path, name, code_page):
    content = CLEAN.replace("Zoë", name)
    with pytest.raises(InputError, match=r"track:2: .*--encoding"):
        track_in(tmp_path, content.encode(code_page))
    for saved_as in (code_page, "utf-8"):
        assert track_in(tmp_path, content.encode(saved_as), encoding=code_page).senders[0].user_id == name


def test_one_damaged_byte_does_not_turn_a_file_into_another_code_page(tmp_path):
    track = track_in(tmp_path, (HEADER + ROWS * 3).encode() + b"\xff,1773489600,40,-73,1\n")
    assert track.senders[0].user_id == "Zoë"
    assert "track:8" in track.notes[0]


def test_bad_rows_are_rejected_with_their_lines_and_spare_the_rest(tmp_path):
    bad = [
        "Zoë,yesterday,40.7,-73.5,1",
        "Zoë,1773489600,#DIV/0!,-73.5,1",
        "Zoë,1773489600,40,7,-73,5,1",
        ",1773489600,40.7,-73.5,1",
        "Zoë,1773489600,40.7",
        'Zoë,"1773489600,40.7,-73.5,1',
        "Zoë,1773489600,73.5 W,40.7 N,1",
    ]
    track = track_in(tmp_path, HEADER + "\n".join(bad) + "\n" + ROWS)
    assert (track.fixes, track.lines) == (FIXES, [9, 10])
    reasons = ["bad_time", "bad_position", "bad_record", "bad_record", "bad_position", "bad_time", "bad_position"]
    assert sorted(track.rejected_lines) == list(enumerate(reasons, 2))


def test_accuracy_may_be_unknown_or_in_feet(tmp_path):
    rows = "".join(f"1773489600,40.7,-73.5,{cell}\n" for cell in ("100", "", "n/a", "-1"))
    track = track_in(tmp_path, "time,lat,lon,Accuracy (ft)\n" + rows)
    assert [accuracy_m for *_, accuracy_m in track.fixes] == [30.48, 0, 0, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a title\nwhen,lat,lon\n1,2,3\n", "track:2: fixes need a column for time"),
        ("1773489600,40.7,-73.5\n", "no header.*--columns time=1,lat=2,lon=3"),
        ("time,lat,lon,Lat\n", "track:1: two columns are named lat"),
        (b"\xd0\xcf\x11\xe0 and so on", "workbook"),
        (bytes(range(256)), "not a known format"),
        (HEADER + "x" * 5_000_000, "track:2: the line is longer"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_an_unusable_file_is_an_error_that_names_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        track_in(tmp_path, content)


@given(
    st.lists(st.text('ab,;"\né€', max_size=8), max_size=12),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.integers(32, 80),
)
def test_any_text_survives_wherever_the_blocks_end(tmp_path, monkeypatch, names, delimiter, encoding, block_bytes):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    saved = io.StringIO()
    rows = [["id", "name", "lat", "lon"], *(["p", name, "1", "2"] for name in names)]
    csv.writer(saved, delimiter=delimiter).writerows(rows)
    (file,) = list_files([write(tmp_path / "places", saved.getvalue().encode(encoding))])
    table = open_table(file, Heard().reading(encoding="cp1252"), PLACES)
    blocks = list(table.blocks())
    assert [name for block in blocks for name in table.cells(block, "name")] == names
    lines = [2 + index + "".join(names[:index]).count("\n") for index in range(len(names))]
    assert [line for block in blocks for line in block.lines] == lines
