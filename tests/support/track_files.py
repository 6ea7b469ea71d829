"""The same fixes in each track format."""

import io
import json
import struct
import zipfile
from datetime import UTC, datetime
from functools import reduce
from operator import xor

from tests.support.files import iso


def as_csv(fixes, user_id="ana"):
    return "user_id,time,lat,lon,accuracy\n" + "".join(
        f"{user_id},{iso(time_s)},{lat},{lon},{accuracy_m}\n" for time_s, lat, lon, accuracy_m in fixes
    )


def as_json_lines(fixes):
    return "".join(
        json.dumps({"time": time_s, "lat": lat, "lon": lon, "accuracy": accuracy_m}) + "\n"
        for time_s, lat, lon, accuracy_m in fixes
    )


def as_batch(fixes):
    points = [
        {"time": time_s * 1000, "lat": lat, "lon": lon, "accuracy": accuracy_m}
        for time_s, lat, lon, accuracy_m in fixes
    ]
    return json.dumps({"user_id": "ana", "points": points}, indent=1)


def as_json_list(fixes):
    return json.dumps(
        [
            {"Timestamp": iso(time_s), "Latitude": lat, "lng": lon, "acc": accuracy_m}
            for time_s, lat, lon, accuracy_m in fixes
        ]
    )


def as_gpx(fixes):
    points = "".join(
        f'<trkpt lat="{lat}" lon="{lon}"><time>{iso(time_s)}</time>'
        f"<extensions><accuracy>{accuracy_m}</accuracy></extensions></trkpt>\n"
        for time_s, lat, lon, accuracy_m in fixes
    )
    return f'<gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><trkseg>\n{points}</trkseg></trk></gpx>'


def google_location(fix, **more):
    time_s, lat, lon, accuracy_m = fix
    return {
        "latitudeE7": round(lat * 1e7),
        "longitudeE7": round(lon * 1e7),
        "accuracy": accuracy_m,
        "timestamp": iso(time_s),
        **more,
    }


def as_google_records(fixes):
    return json.dumps({"locations": list(map(google_location, fixes))}, indent=1)


def as_google_signals(fixes):
    positions = [
        {"LatLng": f"{lat}°, {lon}°", "accuracyMeters": accuracy_m, "timestamp": iso(time_s)}
        for time_s, lat, lon, accuracy_m in fixes
    ]
    return json.dumps({"semanticSegments": [], "rawSignals": [{"position": it} for it in positions]})


def as_rec(fixes):
    messages = [
        {"_type": "location", "lat": lat, "lon": lon, "tst": time_s, "acc": accuracy_m}
        for time_s, lat, lon, accuracy_m in fixes
    ]
    return "".join(f"2026-03-14T09:30:00Z\t{'*':18}\t{json.dumps(message)}\n" for message in messages)


def feature(kind, coordinates, **properties):
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}


def collection(*features):
    return json.dumps({"type": "FeatureCollection", "features": features}, indent=1)


def as_geojson(fixes):
    return collection(
        *(feature("Point", [lon, lat], time=iso(time_s), accuracy=accuracy_m) for time_s, lat, lon, accuracy_m in fixes)
    )


def parquet_of(columns, **options):
    import pyarrow as pa
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), sink, **options)
    return sink.getvalue().to_pybytes()


def as_parquet(fixes):
    return parquet_of(dict(zip(("time", "lat", "lon", "accuracy"), zip(*fixes, strict=True), strict=True)))


def zip_of(members):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packing:
        for name, content in members.items():
            packing.writestr(name, content)
    return archive.getvalue()


def kml_track(fixes, name="walk"):
    times = "".join(f"<when>{iso(time_s)}</when>\n" for time_s, *_ in fixes)
    positions = "".join(f"<gx:coord>{lon} {lat} 0</gx:coord>\n" for _, lat, lon, _ in fixes)
    accuracies = "".join(f"<gx:value>{accuracy_m}</gx:value>" for *_, accuracy_m in fixes)
    data = f'<ExtendedData><gx:SimpleArrayData name="accuracy">{accuracies}</gx:SimpleArrayData></ExtendedData>'
    return f"<Placemark><name>{name}</name><gx:Track>\n{times}{positions}{data}</gx:Track></Placemark>"


def kml_of(*placemarks):
    return f'<kml xmlns:gx="http://www.google.com/kml/ext/2.2"><Document>{"".join(placemarks)}</Document></kml>'


def as_kml(fixes):
    return kml_of(kml_track(fixes))


def as_tcx(fixes, inside="Activity"):
    points = "".join(
        f"<Trackpoint><Time>{iso(time_s)}</Time><Position><LatitudeDegrees>{lat}</LatitudeDegrees>"
        f"<LongitudeDegrees>{lon}</LongitudeDegrees></Position></Trackpoint>\n"
        for time_s, lat, lon, _ in fixes
    )
    indoors = "<Trackpoint><Time>2026-03-14T09:00:00Z</Time><Cadence>80</Cadence></Trackpoint>"
    return f"<TrainingCenterDatabase><{inside}><Track>{indoors}{points}</Track></{inside}></TrainingCenterDatabase>"


def nmea_sentence(kind, fix, valid=True):
    time_s, lat, lon, _ = fix
    when = datetime.fromtimestamp(time_s, UTC)
    position = ",".join(
        f"{int(abs(degrees)):0{width}}{abs(degrees) % 1 * 60:07.4f},{sides[degrees < 0]}"
        for degrees, width, sides in ((lat, 2, "NS"), (lon, 3, "EW"))
    )
    body = {
        "RMC": f"GNRMC,{when:%H%M%S}.00,{'VA'[valid]},{position},0.1,0.0,{when:%d%m%y},,",
        "GGA": f"GPGGA,{when:%H%M%S}.00,{position},{int(valid)},08,0.9,12.0,M,0.0,M,,",
    }[kind]
    return f"${body}*{reduce(xor, body.encode()):02X}\n"


def as_nmea(fixes):
    return "".join(nmea_sentence(kind, fix) for fix in fixes for kind in ("GGA", "RMC"))


def as_fit(fixes, file_type=4):
    """Type 4 is an activity, and 6 a course."""
    from fitdecode.utils import compute_crc

    body = struct.pack("<BxBHB3B", 0x40, 0, 0, 1, 0, 1, 0) + bytes([0, file_type])
    body += struct.pack("<BxBHB12B", 0x41, 0, 20, 4, 253, 4, 0x86, 0, 4, 0x85, 1, 4, 0x85, 31, 1, 2)
    for time_s, lat, lon, accuracy_m in fixes:
        semicircles = (round(degrees * 2**31 / 180) for degrees in (lat, lon))
        body += struct.pack("<BIiiB", 1, int(time_s) - 631_065_600, *semicircles, int(accuracy_m))
    content = struct.pack("<BBHI4s", 12, 0x10, 2100, len(body), b".FIT") + body
    return content + struct.pack("<H", compute_crc(content))


def workbook_of(**sheets):
    """Each sheet is rows of text, numbers and datetimes, or else the XML of its rows."""

    def cell(value):
        if isinstance(value, datetime):
            return f'<c s="1"><v>{value.timestamp() / 86_400 + 25_569}</v></c>'
        return f'<c t="inlineStr"><is><t>{value}</t></is></c>' if isinstance(value, str) else f"<c><v>{value}</v></c>"

    def data(rows):
        return rows if isinstance(rows, str) else "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)

    schema = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    listed = "".join(f'<sheet name="{name}" sheetId="{at}" r:id="{name}"/>' for at, name in enumerate(sheets, 1))
    links = "".join(
        f'<Relationship Id="{it}" Type="{schema}/worksheet" Target="worksheets/{it}.xml"/>' for it in sheets
    )
    book = f'<Relationship Id="book" Type="{schema}/officeDocument" Target="xl/workbook.xml"/>'
    return zip_of(
        {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": f"<Relationships>{book}</Relationships>",
            "xl/workbook.xml": f'<workbook xmlns:r="{schema}"><sheets>{listed}</sheets></workbook>',
            "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
            "xl/styles.xml": '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>',
        }
        | {
            f"xl/worksheets/{name}.xml": f"<worksheet><sheetData>{data(rows)}</sheetData></worksheet>"
            for name, rows in sheets.items()
        }
    )


def as_workbook(fixes):
    rows = [(datetime.fromtimestamp(time_s, UTC), *rest) for time_s, *rest in fixes]
    return workbook_of(log=[("time (UTC)", "lat", "lon", "accuracy"), *rows])


def google_place_visit(start_s, end_s, lat, lon, place_id="g1", **more):
    location = {"latitudeE7": round(lat * 1e7), "longitudeE7": round(lon * 1e7), "placeId": place_id, "name": "Kiln"}
    duration = {"startTimestamp": iso(start_s), "endTimestamp": iso(end_s)}
    return {"placeVisit": {"location": location, "duration": duration, **more}}


TEXT_FORMATS = [
    *(as_csv, as_json_lines, as_batch, as_json_list, as_gpx),
    *(as_google_records, as_google_signals, as_rec, as_geojson, as_kml),
]
FORMATS = [*TEXT_FORMATS, as_parquet]
