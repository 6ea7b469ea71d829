import json
from random import Random

from stream_app.assignment.assigner import Assigner
from stream_app.assignment.user_model import UserModel
from stream_app.places.index import PlaceIndex
from stream_app.records.feedback import AddPlace
from stream_app.records.places import Place
from stream_app.runtimes.kafka.workers import solve_jobs


def test_a_message_that_would_make_the_model_too_large_is_rejected_alone(monkeypatch):
    def adding(place_id, name):
        return AddPlace(user_id="ana", place=Place(id=place_id, name=name, lat=1, lon=2)).encode()

    monkeypatch.setattr(solve_jobs, "MAX_PAYLOAD_BYTES", len(UserModel("ana").encode()) + 200)
    messages = [adding("a", "Home"), adding("b", Random(0).randbytes(125).hex()), adding("c", "Work")]

    reply = solve_jobs.solve(Assigner(PlaceIndex([]), {}), solve_jobs.request("ana", b"", messages))

    outcomes, payload = solve_jobs.read_reply(reply)
    assert [[json.loads(it)["reason"] for it in outcome.rejected] for outcome in outcomes] == [[], ["limit"], []]
    assert list(UserModel.decode(payload).own_places) == ["a", "c"]
