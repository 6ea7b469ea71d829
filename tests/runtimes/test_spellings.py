"""One name in composed and in decomposed Unicode is one user."""

import json
from urllib.parse import quote

import pytest
from click.testing import CliRunner

from stream_app.cli.main import sojourn
from stream_app.records.fixes import fix_as_json
from stream_app.records.spellings import Spellings
from stream_app.runtimes.library import find_visits
from tests.support import street
from tests.support.files import iso, write
from tests.support.serving import bearer, embedded
from tests.support.track_files import as_csv

COMPOSED, DECOMPOSED = "Zo\u00eb", "Zoe\u0308"
FIXES = [(street.at("08:00") + 60 * minute, 47.2, 2.4, 10.0) for minute in range(41)]


@pytest.mark.parametrize(("second", "user_id"), [(COMPOSED, COMPOSED), (DECOMPOSED, DECOMPOSED)])
def test_files_and_their_labels(tmp_path, second, user_id):
    write(tmp_path / f"tracks/{DECOMPOSED}.csv", as_csv(FIXES[:20], "").replace("user_id", "note"))
    write(tmp_path / "tracks/more.csv", as_csv(FIXES[20:], second))
    own = write(tmp_path / "own.csv", f"user_id,id,lat,lon\n{COMPOSED},kiln,47.2,2.4\n")
    row = f"{COMPOSED},{iso(FIXES[0][0])},{iso(FIXES[-1][0])},kiln"
    labels = write(tmp_path / "labels.csv", f"user_id,start,end,place_id\n{row}\n")
    arguments = "assign", tmp_path / "tracks", "--labels", labels, "--personal-places", own
    (visit,) = map(json.loads, CliRunner().invoke(sojourn, list(map(str, arguments))).stdout.splitlines())
    assert (visit["user_id"], visit["source"]) == (user_id, "user")


def test_the_library():
    rows = [{"user_id": (DECOMPOSED, COMPOSED)[at % 2], **fix_as_json(fix)} for at, fix in enumerate(FIXES)]
    assert [visit.user_id for visit in find_visits(rows)] == [COMPOSED]


@pytest.mark.parametrize(("stored", "other"), [(COMPOSED, DECOMPOSED), (DECOMPOSED, COMPOSED)])
async def test_a_server_keeps_the_stored_spelling_and_takes_the_other_for_it(tmp_path, stored, other):
    async with embedded(tmp_path) as server:
        await server.send(stored, FIXES[:10])
        await server.send(other, FIXES[10:20])
        await server.settle()
    async with embedded(tmp_path) as server:
        headers = bearer(server.tokens.add(other)[1])
        await server.send(other, FIXES[20:], flush=True, headers=headers)
        await server.settle()
        (visit,) = await server.visits(other, headers=headers)
        assert (visit["user_id"], await server.visits(stored, headers=headers)) == (stored, [visit])
        assert (visit["start"][11:16], visit["end"][11:16]) == ("08:00", "08:40")
        assert (await server.call("GET", f"/v1/users/{quote('Zoé')}/visits", headers=headers))[0] == 403


def test_two_spellings_that_are_both_stored_stay_two_users():
    spellings = Spellings([COMPOSED, DECOMPOSED])
    assert [spellings.adopt(it) for it in (COMPOSED, DECOMPOSED)] == [COMPOSED, DECOMPOSED]
    assert [spellings.resolve(it) for it in (COMPOSED, DECOMPOSED)] == [COMPOSED, DECOMPOSED]
