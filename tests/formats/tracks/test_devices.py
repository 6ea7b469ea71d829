"""The formats of watches, loggers and map programs: KML, TCX, FIT and NMEA."""

import gzip
import random
import sys

import pytest

from stream_app.formats import input_files
from stream_app.formats.read_options import NoFixesError, ReadOptions, WrongKindError
from stream_app.formats.tracks.reader import read_track
from stream_app.records.errors import DamagedFileError, InputError
from tests.support.files import NOON_S, iso, track_at, track_in, write
from tests.support.track_files import (
    as_fit,
    as_gpx,
    as_kml,
    as_nmea,
    as_tcx,
    as_workbook,
    kml_of,
    kml_track,
    nmea_sentence,
    zip_of,
)

FIXES = [(NOON_S + 30 * step, -33.5 - step / 64, -70.625, 0.0) for step in range(4)]
SAVES = [as_tcx, as_fit, as_nmea, as_workbook]


def near(fixes):
    return [pytest.approx(fix, abs=1e-6, rel=0) for fix in fixes]


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda content: zip_of({"a/b": content})])
@pytest.mark.parametrize("save", SAVES)
def test_each_is_known_by_its_content(tmp_path, save, pack):
    track = track_in(tmp_path, pack(as_bytes(save(FIXES))))
    assert (track.fixes, track.rejects, track.notes) == (near(FIXES), [], [])


@pytest.mark.parametrize("save", SAVES)
def test_damage_gives_rejects_or_a_clear_error(tmp_path, save):
    rng, content = random.Random(0), as_bytes(save(FIXES))
    for _ in range(60):
        at = rng.randrange(len(content))
        try:
            damaged = content[:at] + rng.randbytes(rng.randint(0, 3)) + content[at + rng.randint(0, 3) :]
            assert len(track_in(tmp_path, damaged).fixes) <= len(FIXES) + 1
        except InputError as error:
            assert str(error).startswith(str(tmp_path / "track"))


@pytest.mark.parametrize(
    ("save", "module"), [(as_fit, "fitdecode"), (as_nmea, "pynmea2"), (as_workbook, "python_calamine")]
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, save, module):
    content = save(FIXES)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {module.replace('_', '-')}"):
        track_in(tmp_path, content)


def test_fit_gives_its_accuracy_and_says_if_its_checksum_is_wrong(tmp_path):
    track = track_in(tmp_path, as_fit([(*FIXES[0][:3], 7)])[:-2] + b"\0\0")
    assert track.fixes[0][3] == 7 and "checksum" in track.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_gpx(FIXES).replace("trkpt", "wpt"), "only waypoints,"),
        (as_gpx(FIXES).replace("trkpt", "rtept"), "only routes,"),
        (as_tcx(FIXES, inside="Course"), "only a course"),
        (as_fit(FIXES, file_type=6), "only a course"),
        (as_fit([]), "no positions"),
        (kml_of("<Placemark><LineString><coordinates>1,2 3,4</coordinates></LineString></Placemark>"), "no track"),
        (nmea_sentence("RMC", FIXES[0], valid=False), "no valid position"),
    ],
    ids=range(7),
)
def test_a_file_without_recorded_fixes_says_what_it_holds(tmp_path, content, message):
    with pytest.raises(NoFixesError, match=message):
        track_in(tmp_path, content)


def placemark(time, geometry, more=""):
    return f"<Placemark>{time}{more}{geometry}</Placemark>"


def span(start_s, end_s):
    return f"<TimeSpan><begin>{iso(start_s)}</begin><end>{iso(end_s)}</end></TimeSpan>"


POINT = "<Point><coordinates>\n-70.625, -33.5,12\n</coordinates></Point>"


def test_kml_points_need_a_time_of_their_own(tmp_path):
    stamp = f"<TimeStamp><when>{iso(NOON_S)}</when></TimeStamp>"
    data = '<ExtendedData><Data name="Accuracy (ft)"><value>100</value></Data></ExtendedData>'
    marks = placemark(stamp, POINT, data), placemark(f"<LookAt>{stamp}</LookAt>", POINT), placemark(stamp, POINT)
    assert track_in(tmp_path, kml_of(*marks)).fixes == [(*FIXES[0][:3], 30.48), FIXES[0]]


def test_kml_time_spans_are_visits_and_round_trips(tmp_path):
    loop = "<LineString><coordinates>-70.625,-33.5 -70.625,-33.51 -70.625,-33.5</coordinates></LineString>"
    walk = placemark(span(NOON_S + 600, NOON_S + 2400), loop)
    track = track_in(tmp_path, kml_of(placemark(span(NOON_S, NOON_S + 600), POINT), walk))
    assert track.fixes[:3] == [(NOON_S + offset_s, -33.5, -70.625, 0) for offset_s in (0, 300, 600)]
    assert min(lat for _, lat, *_ in track.fixes) == pytest.approx(-33.51) and all(it.derived for it in track.senders)


def test_a_kml_track_whose_lists_differ_in_length_is_rejected_whole(tmp_path):
    short = kml_track(FIXES).replace(f"<when>{iso(NOON_S)}</when>", "")
    track = track_in(tmp_path, kml_of(short, kml_track(FIXES[:1])))
    assert (track.fixes, [reject.detail for reject in track.rejects]) == (
        FIXES[:1],
        ["the track has 3 times and 4 positions"],
    )


def test_a_kmz_is_one_file(tmp_path):
    path = write(tmp_path / "ana.kmz", zip_of({"doc.kml": as_kml(FIXES), "files/icon.png": b"\x89PNG"}))
    assert [file.stem for file in input_files.list_files([path])] == ["ana"]
    assert track_at(path).fixes == FIXES


def test_nmea_moments_without_a_date_take_the_nearest_across_midnight(tmp_path):
    fixes = [(NOON_S + hours * 3600, *FIXES[0][1:]) for hours in (11, 13, 20, 35, 37, 100)]
    kinds = ["GGA"], ["GGA", "RMC"], ["GGA"], ["GGA"], ["GGA"], ["GGA", "RMC"]
    content = "".join(nmea_sentence(kind, fix) for fix, own in zip(fixes, kinds, strict=True) for kind in own)
    assert track_in(tmp_path, content).fixes == near(fixes)
    with pytest.raises(WrongKindError, match="no date"):
        track_in(tmp_path, nmea_sentence("GGA", FIXES[0]))


def test_nmea_among_noise(tmp_path):
    first, second, third = (nmea_sentence("RMC", fix) for fix in FIXES[:3])
    lines = [
        first,
        "$GPGSV,1,1,00*79\n",
        second.replace("33", "34"),
        second[:25] + "\n",
        f"NMEA,{third.strip()},1773\n",
    ]
    void = nmea_sentence("RMC", FIXES[3], valid=False) + nmea_sentence("GGA", FIXES[3], valid=False)
    track = track_in(tmp_path, "".join(lines).encode() + b"\xb5\x81\x8d\xff\xfe" + void.encode())
    assert (track.fixes, track.rejected_lines) == (near([FIXES[0], FIXES[2]]), [(3, "bad_record"), (4, "bad_record")])


@pytest.mark.parametrize("root", ["kml", "TrainingCenterDatabase"])
@pytest.mark.parametrize("entity", ['"aaaa"', 'SYSTEM "neighbour.txt"'])
def test_xml_entities_are_never_expanded_or_fetched(tmp_path, root, entity):
    with pytest.raises(DamagedFileError, match="DOCTYPE"):
        track_in(tmp_path, f"<!DOCTYPE {root} [<!ENTITY a {entity}>]><{root}>&a;</{root}>")


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, lambda it: zip_of({"doc.kml": it}), lambda it: zip_of({"mimetype": it, "xl/workbook.xml": ""})],
)
def test_a_zip_bomb_is_refused(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(input_files, "ANY_EXPANSION_BYTES", 100_000)
    with pytest.raises(DamagedFileError, match="unpacks to over"):
        track_in(tmp_path, pack(b"<kml>" + b" " * 2_000_000))


def test_a_gzip_is_checked_before_it_is_parsed_and_then_read_whole(tmp_path, monkeypatch):
    row = f"{NOON_S + 1},40.75,-73.5\n"
    content = gzip.compress(("time,lat,lon\n" + row * 60_000).encode())
    assert len(track_in(tmp_path, content).fixes) == 60_000
    monkeypatch.setattr(input_files, "ANY_EXPANSION_BYTES", 1_000_000)
    (file,) = input_files.list_files([tmp_path / "track"])
    with pytest.raises(DamagedFileError, match="unpacks to over"):
        next(read_track(file, ReadOptions()))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"SQLite format 3\0" + bytes(100), "SQLite database"),
        (b"track.csv".ljust(257, b"\0") + b"ustar\0\ntime,lat,lon\n", "tar archive"),
        ("AXXX001\r\nHFDTE140326\r\nB1200004045000N07330000WA0001200012\r\n", "IGC"),
        (zip_of({"inner.zip": zip_of({"a.csv": ""})}), "zip within a zip"),
        ("<!DOCTYPE html><html></html>", "web page"),
    ],
    ids=range(5),
)
def test_a_known_format_that_is_not_read_is_named(tmp_path, content, name):
    with pytest.raises(WrongKindError, match=name):
        track_in(tmp_path, content)
