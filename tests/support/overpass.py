"""A stand-in for Overpass on loopback. It runs the query that it is sent, and answers in the real one's shapes."""

import asyncio
import gzip
import json
import re
import threading
from collections import deque
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qs

from stream_app.formats.read_options import in_box
from stream_app.records.geo import moved_by
from stream_app.runtimes.fetching.downloader import Timer

_FILTER = r'\["(\w+)"(?:(!?~)"([^"]+)")?\]'
_STATEMENT = rf"nwr(?P<filters>(?:{_FILTER})+)\((?P<box>[-\d.,]+)\);"
_QUERY = rf"\[out:json\]\[timeout:\d+\];\((?:{_STATEMENT})+\);out geom;"
TIMED_OUT = 'runtime error: Query timed out in "print" at line 1 after 181 seconds.'
OUT_OF_MEMORY = "runtime error: Query run out of memory using about 2048 MB of RAM."


def node(number, lat, lon, **tags):
    return {"type": "node", "id": number, "lat": round(lat, 7), "lon": round(lon, 7), "tags": tags}


def ring(lat, lon, half_m):
    corners = (
        moved_by(lat, lon, east * half_m, north * half_m) for east, north in [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    )
    points = [{"lat": round(lat, 7), "lon": round(lon, 7)} for lat, lon in corners]
    return [*points, points[0]]


def bounds(points):
    return {f"{end.__name__}{axis}": end(it[axis] for it in points) for end in (min, max) for axis in ("lat", "lon")}


def way(number, lat, lon, half_m, **tags):
    points = ring(lat, lon, half_m)
    return {
        "type": "way",
        "id": number,
        "bounds": bounds(points),
        "nodes": [1, 2, 3, 4, 1],
        "geometry": points,
        "tags": tags,
    }


def courtyard(number, lat, lon, half_m, **tags):
    members = [
        {"type": "way", "ref": ref, "role": role, "geometry": ring(lat, lon, half_m / ref)}
        for ref, role in [(1, "outer"), (2, "inner")]
    ]
    box = bounds(members[0]["geometry"])
    return {
        "type": "relation",
        "id": number,
        "bounds": box,
        "members": members,
        "tags": {"type": "multipolygon", **tags},
    }


def matches(filters, tags):
    return all(
        key in tags if not test else bool(key in tags and re.search(pattern, tags[key])) == (test == "~")
        for key, test, pattern in re.findall(_FILTER, filters)
    )


def _reaches(element, box):
    parts = [element, *element.get("members", ())]
    points = [point for part in parts for point in part.get("geometry") or [part.get("center", part)]]
    return any(in_box(box, point["lat"], point["lon"]) for point in points if "lat" in point)


def document(elements, remark=None):
    head = {"version": 0.6, "generator": "Overpass API", "osm3s": {"timestamp_osm_base": "2026-03-01T00:00:00Z"}}
    return json.dumps(head | {"elements": elements} | ({"remark": remark} if remark else {}), indent=2).encode()


class Reply(NamedTuple):
    status: int
    body: bytes
    headers: tuple = ()


def error_page(status, *headers):
    page = b'<?xml version="1.0"?>\n<html><body><p><strong>Error</strong>: runtime error: open64: 0</p></body></html>'
    return lambda found: Reply(status, page, (("Content-Type", "text/html"), *headers))


def partial(remark):
    return lambda found: Reply(200, document(found[:1], remark))


def whole(found):
    return Reply(200, gzip.compress(document(found), 1), (("Content-Encoding", "gzip"),))


class Request(NamedTuple):
    box: tuple
    query: str
    headers: dict
    at_s: float


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        service = self.server
        (query,) = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())["data"]
        assert re.fullmatch(_QUERY, query), query
        statements = list(re.finditer(_STATEMENT, query))
        ((south, west, north, east),) = {tuple(map(float, it["box"].split(","))) for it in statements}
        box = west, south, east, north
        service.requests.append(Request(box, query, dict(self.headers), service.now_s))
        near = (it for it in service.elements if _reaches(it, box))
        found = [it for it in near if any(matches(each["filters"], it["tags"]) for each in statements)]
        found.sort(key=lambda it: (["node", "way", "relation"].index(it["type"]), it["id"]))
        status, body, headers = (service.script.popleft() if service.script else service.otherwise)(found)
        with suppress(ConnectionError):
            self.send_response(status)
            for header in dict([("Content-Type", "application/json"), *headers]).items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass


class StandIn(ThreadingHTTPServer):
    """The replies in `script` come first, and then `otherwise`. Its `timer` moves its clock instead of waiting."""

    def __init__(self, elements):
        super().__init__(("127.0.0.1", 0), Handler)
        self.elements, self.script, self.otherwise, self.requests = list(elements), deque(), whole, []
        self.url, self.now_s = f"http://127.0.0.1:{self.server_port}/api/interpreter", 1_773_489_600.0
        self.timer = Timer(lambda: self.now_s, self._sleep)

    async def _sleep(self, seconds):
        self.now_s += seconds
        await asyncio.sleep(0.005)


@contextmanager
def stand_in(elements=()):
    with StandIn(elements) as service:
        threading.Thread(target=service.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield service
        finally:
            service.shutdown()
