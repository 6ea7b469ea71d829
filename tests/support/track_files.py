"""The same fixes in each track format."""

import json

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


def google_place_visit(start_s, end_s, lat, lon, place_id="g1", **more):
    location = {"latitudeE7": round(lat * 1e7), "longitudeE7": round(lon * 1e7), "placeId": place_id, "name": "Kiln"}
    duration = {"startTimestamp": iso(start_s), "endTimestamp": iso(end_s)}
    return {"placeVisit": {"location": location, "duration": duration, **more}}


TEXT_FORMATS = [
    *(as_csv, as_json_lines, as_batch, as_json_list, as_gpx),
    *(as_google_records, as_google_signals, as_rec, as_geojson),
]
FORMATS = [*TEXT_FORMATS, as_parquet]
