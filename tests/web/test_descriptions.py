import json
import re
from pathlib import Path

import jsonschema
import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request
from pydantic import create_model

from stream_app.web.app import make_app
from stream_app.web.context import PageSettings
from stream_app.web.descriptions import asyncapi, description_files
from stream_app.web.openapi import Content, describe, openapi_document
from stream_app.web.replies import HttpError, Reply
from stream_app.web.requests import Query


@pytest.mark.parametrize(("name", "text"), description_files().items(), ids=lambda value: value[:13])
def test_the_file_is_current_and_its_references_resolve(name, text):
    path = Path(__file__).parents[2] / "schemas" / name
    assert path.read_text(encoding="utf-8") == text, "run: python -m stream_app.web.descriptions schemas"
    for reference in re.findall(r'"\$ref": "#/(.*)"', text):
        part = json.loads(text)
        for key in reference.split("/"):
            part = part[key]


async def test_openapi_describes_exactly_the_public_routes(server):
    paths = (await server.ok("GET", "/openapi.json"))["paths"]
    routes = make_app(server.runtime, server.tokens, PageSettings()).router.routes()
    served = {(route.resource.canonical, route.method.lower()) for route in routes if route.method != "HEAD"}
    public = {route for route in served if not re.match(r"/($|page/|static/|openapi)", route[0])}
    assert {(path, method) for path in paths for method in paths[path]} == public


async def test_real_replies_and_events_fit_the_descriptions(diary):
    api = await diary.ok("GET", "/openapi.json")
    visit_id = (await diary.visits("ana"))[0]["visit_id"]
    for method, path, body in [
        ("post", "/v1/points", {"user_id": "ana", "type": "flush"}),
        ("post", "/v1/points", {"user_id": "ana"}),
        ("post", "/v1/owntracks", {}),
        ("post", "/v1/overland", {"locations": []}),
        ("post", "/v1/feedback", {"user_id": "ana", "action": "confirm", "visit_id": visit_id}),
        ("post", "/v1/feedback", {"user_id": "ana", "action": "confirm", "visit_id": "none"}),
        ("get", "/v1/users/{id}/visits", None),
        ("get", "/v1/rejected", None),
        ("get", "/readyz", None),
    ]:
        status, reply = await diary.call(method, path.format(id="ana"), json=body)
        schema = api["paths"][path][method]["responses"][str(status)]["content"]["application/json"]["schema"]
        jsonschema.validate(reply, schema | {"components": api["components"]})
    topics = asyncapi()
    for _, kind, record in await diary.history("ana"):
        topic = {"visit": "visits"}.get(kind, kind)
        jsonschema.validate(
            record, topics["channels"][topic]["messages"][topic]["payload"] | {"components": topics["components"]}
        )


class ArchiveQuery(Query):
    year: int


def document_of(**description):
    @describe("postArchive", "An archive", **description)
    async def handler(request): ...

    return openapi_document([web.post("/v1/{id:.+}/archive", handler)])


def test_a_route_can_take_a_file_and_give_a_zip():
    operation = document_of(
        path={"id": "The user."},
        query=ArchiveQuery,
        body=Content("A file.", bytes, "application/octet-stream"),
        replies={200: Content("A zip.", bytes, "application/zip")},
        errors=[404],
    )["paths"]["/v1/{id}/archive"]["post"]
    binary = {"schema": {"type": "string", "format": "binary"}}
    assert operation["requestBody"]["content"] == {"application/octet-stream": binary}
    assert operation["responses"]["200"]["content"] == {"application/zip": binary}
    assert list(operation["responses"]) == ["200", "401", "403", "404"]
    assert [(p["name"], p["in"], p["required"]) for p in operation["parameters"]] == [
        ("id", "path", True),
        ("year", "query", True),
    ]


def test_two_models_cannot_share_a_name():
    with pytest.raises(ValueError, match="named Error"):
        document_of(replies={200: Content("Not the usual one.", create_model("Error", __base__=Reply))})


def test_a_query_model_takes_the_first_value_and_names_what_is_missing():
    assert ArchiveQuery.read(make_mocked_request("GET", "/?year=2026&year=x&token=y")).year == 2026
    with pytest.raises(HttpError, match=r"^year") as raised:
        ArchiveQuery.read(make_mocked_request("GET", "/"))
    assert (raised.value.status, raised.value.reason) == (400, "bad_parameter")
