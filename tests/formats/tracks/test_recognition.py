import gzip
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.formats import text
from stream_app.formats.read_options import WrongKindError
from stream_app.records.errors import InputError
from tests.support.files import NOON_S, track_in
from tests.support.track_files import FORMATS, TEXT_FORMATS, as_csv, as_geojson, as_parquet, collection, feature, zip_of

FIXES = [(NOON_S + 30 * step, 40.75 + step / 64, -73.5, 10.0 + step) for step in range(3)]


def zipped(content):
    return zip_of({"export/data": content, "__MACOSX/export/._data": "noise"})


def raw(content):
    return content.encode() if isinstance(content, str) else content


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped, lambda content: zipped(gzip.compress(content))])
@pytest.mark.parametrize("save", FORMATS)
def test_each_format_is_known_by_its_content(tmp_path, save, pack):
    track = track_in(tmp_path, pack(raw(save(FIXES))))
    assert (track.fixes, track.rejects, track.notes) == (FIXES, [], [])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("save", TEXT_FORMATS)
def test_text_formats_survive_windows_and_small_blocks(tmp_path, monkeypatch, save, encoding):
    monkeypatch.setattr(text, "BLOCK_BYTES", 7)
    assert track_in(tmp_path, save(FIXES).replace("\n", "\r\n").encode(encoding)).fixes == FIXES


@pytest.mark.parametrize("save", FORMATS)
@settings(max_examples=40)
@given(st.floats(0, 1), st.integers(0, 9), st.sampled_from([b"", b"[", b"null", b'"', b"9" * 400, b"\xff", b"\\ud800"]))
def test_damage_gives_rejects_or_a_clear_error(tmp_path, save, where, lost, added):
    content = raw(save(FIXES))
    start = int(where * len(content))
    try:
        assert len(track_in(tmp_path, content[:start] + added + content[start + lost :]).fixes) <= len(FIXES)
    except InputError as error:
        assert str(error).startswith(str(tmp_path / "track"))


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_a_download_cut_short_is_an_error(tmp_path, pack):
    with pytest.raises(InputError, match="cut short"):
        track_in(tmp_path, pack(as_csv(FIXES).encode())[:-30])


@pytest.mark.parametrize(
    "content",
    [
        "id,name,lat,lon\np1,Kiln,40.7,-73.5\n",
        "<!DOCTYPE html><html></html>",
        '<?xml version="1.0"?><kml></kml>',
        '{"createdTime":"2020-01-01T00:00:00Z","deviceSettings":[]}',
        '{"visit_id":"a","user_id":"ana","start":"2026-03-14T12:00:00Z","lat":40.7,"lon":-73.5}\n',
        collection(feature("Point", [-73.5, 40.7], name="Kiln")),
        "Start Time\tEnd Time\tTransportation Mode\n",
    ],
    ids=lambda content: content[:20],
)
def test_other_files_are_plainly_not_tracks(tmp_path, content):
    with pytest.raises(WrongKindError):
        track_in(tmp_path, content)


@pytest.mark.parametrize("save", [as_csv, as_geojson, as_parquet])
@pytest.mark.parametrize(("lat", "lon"), [(40.75, -73.5), (52.37, 4.9), (39.9, 116.4)])
def test_swapped_positions_are_an_error_until_an_option_settles_them(tmp_path, save, lat, lon):
    content = save([(NOON_S, lon, lat, 5.0)])
    with pytest.raises(InputError, match=r"track:\d+: latitude and longitude look swapped.*--swapped tracks"):
        track_in(tmp_path, content)
    assert track_in(tmp_path, content, swapped="tracks").fixes == [(NOON_S, lat, lon, 5.0)]
    assert track_in(tmp_path, content, swapped="none").fixes == [(NOON_S, lon, lat, 5.0)]


def test_a_voyage_or_a_few_bad_rows_are_not_taken_for_a_swap(tmp_path):
    assert track_in(tmp_path, as_csv([(NOON_S, 12.3, -45.6, 5)])).fixes
    assert track_in(tmp_path, as_csv([(NOON_S, 116.4, 39.9, 5), *FIXES])).fixes


def test_projected_positions_are_refused(tmp_path):
    with pytest.raises(InputError, match="not in degrees"):
        track_in(tmp_path, f"time,x,y\n{NOON_S},583960,4507523\n")


def test_a_missing_extra_gives_the_command_that_installs_it(tmp_path, monkeypatch):
    content = as_parquet(FIXES)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        track_in(tmp_path, content)
