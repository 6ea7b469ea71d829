import json
from functools import partial

from stream_app.assignment.assigner import Assigner
from stream_app.places.index import PlaceIndex
from stream_app.records.feedback import AddPlace
from stream_app.records.places import Place
from stream_app.runtimes.kafka.workers import solve_jobs
from stream_app.storage.user_rows import MemoryRows, UserRows


def test_a_job_reads_the_rows_of_the_one_before_and_rejects_a_bad_message_alone():
    assigner, rows, model = Assigner(PlaceIndex([]), {}), MemoryRows(), b""
    for place_id in "ab":
        adding = AddPlace(user_id="ana", place=Place(id=place_id, lat=1, lon=2)).encode()
        job = solve_jobs.encode_job(solve_jobs.SolveJob("ana", model, [b"{", adding]))
        reply = solve_jobs.decode_reply(solve_jobs.solve(assigner, job, partial(solve_jobs.answer_from, rows)))
        assert [[json.loads(it)["reason"] for it in result.rejected] for result in reply.results] == [["bad_json"], []]
        rows.write(reply.rows)
        model = reply.model
    assert list(assigner.open("ana", model, UserRows(rows)).record.own_places) == ["a", "b"]
