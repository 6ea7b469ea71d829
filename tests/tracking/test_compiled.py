"""The loops give the same numbers as machine code and interpreted, and the short cuts agree with the long ways."""

import json
import os
import subprocess
import sys
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.records import compiled
from stream_app.records.base import load_json
from stream_app.records.fixes import Upload, parse_track_record, plain_upload
from stream_app.records.geo import to_six_places
from stream_app.records.stored import as_json
from stream_app.records.times import EARLIEST_S
from stream_app.tracking import scan
from stream_app.tracking.fix_arrays import FixArray, FixRun, fixes_in, in_tracking_order, rows_in
from stream_app.tracking.track import Track
from stream_app.tracking.tracker import Tracker
from stream_app.tracking.validation import packed_if_plain, rounded, usable_fixes
from tests.support.arrivals import two_devices
from tests.support.walks import NOW_S, restless


def tracked(fixes, model, at_once):
    track, findings, used = Track(), [], []
    for start in range(0, len(fixes), at_once):
        used += track.feed(fixes[start : start + at_once], Tracker(model).settings, findings).tolist()
    return as_json(track), findings, used


@pytest.mark.xdist_group("compiled")
@pytest.mark.parametrize("model", ["default", "paper"])
def test_machine_code_leaves_the_same_state_to_the_last_bit(model, monkeypatch):
    monkeypatch.delenv("NUMBA_DISABLE_JIT", raising=False)
    monkeypatch.setattr(compiled, "WORTH_LOADING_ROWS", 0)
    for seed in range(25):
        feeds = two_devices(restless(seed), Random(seed))
        fixes = in_tracking_order(FixArray.of([FixRun(it.device_id, it.timezone or "", it.fixes) for it in feeds]))
        assert tracked(fixes, model, at_once=500) == tracked(fixes, model, at_once=1 if seed < 5 else 5)
    assert compiled._machine_code[scan.scan].signatures


def test_six_places_are_those_of_round():
    random = Random(0)
    near_ties = [(random.randrange(-180_000_000, 180_000_000) + 0.5) / 1e6 for _ in range(5000)]
    for degrees in [*near_ties, *(random.uniform(-180, 180) for _ in range(5000)), 1 / 128, 3 / 128, -1 / 128, 0.0]:
        assert to_six_places(degrees) == round(degrees, 6)


edges = st.sampled_from([0.0, -0.0, 4e-7, 1.1e-6, -1.1e-6, 45.0, 90.0, -90.0, 90.1, 180.0, 1e7, float("nan")])
steps_s = st.sampled_from([-1, 0, 0.0004, 0.001, 0.0016, 60, 1e9])


@given(st.lists(st.tuples(steps_s, edges, edges, edges), min_size=1, max_size=3), st.floats(NOW_S - 100, NOW_S))
def test_plain_fixes_are_usable_and_stay_in_order_when_rounded(steps, time_s):
    fixes = [(time_s := time_s + step_s, *rest) for step_s, *rest in steps]
    for some in (fixes, [(fix[0], 45.0, 5.0, 10.0) for fix in fixes]):
        if packed := packed_if_plain(Upload("ana", some).points, EARLIEST_S, NOW_S):
            usable = fixes_in(usable_fixes(Upload("ana", some), NOW_S, []).rows)
            assert usable == fixes_in(rounded(rows_in(packed)))
            assert len({fix[0] for fix in usable}) == len(some)


few = st.sampled_from([1.0, 2.0])


@given(st.lists(st.tuples(st.sampled_from("ab"), st.sampled_from(["", "UTC"]), st.tuples(few, few, few, few))))
def test_tracking_order_is_by_time_and_device_without_repeats(sent):
    zones = {}
    for device_id, zone, fix in sent:
        zones[device_id, fix] = max(zone, zones.get((device_id, fix), ""))
    expected = sorted(((device, zone, fix) for (device, fix), zone in zones.items()), key=lambda it: (it[2][0], it[0]))
    ordered = in_tracking_order(FixArray.of([FixRun(device_id, zone, [fix]) for device_id, zone, fix in sent]))
    assert [(run.device_id, run.zone, fix) for run in ordered.runs() for fix in run.fixes] == expected


odd = st.sampled_from(
    [None, True, "", "5.5", "x", 0, -1, 10**30, 1.7e12, "2026-03-01T10:00:00Z", "2026-03-01T10:00", []]
)
point = st.fixed_dictionaries(
    {"time": st.just(1_700_000_000) | odd, "lat": st.just(52) | odd, "lon": st.just(5.1)}, optional={"accuracy": odd}
)
usual = st.just({"time": 1.7e9, "lat": 52.5, "lon": 5})
sender = st.fixed_dictionaries(
    {"user_id": st.just("ana") | odd},
    optional={"device_id": odd, "timezone": st.just("UTC") | odd, "backfill": odd, "type": st.just("flush")},
)


@settings(max_examples=500)
@given(
    sender | st.just({"user_id": "ana"}), usual | point | st.builds(dict, points=st.lists(usual | point, max_size=2))
)
def test_a_record_read_the_short_way_is_read_the_same(sender, content):
    if plain := plain_upload(raw := json.dumps(sender | content).encode()):
        upload = Upload(plain.user_id, plain.fixes, plain.device_id, plain.timezone, plain.unreadable, plain.backfill)
        assert upload == parse_track_record(load_json(raw))
    else:
        assert (sender, content) != ({"user_id": "ana"}, {"time": 1.7e9, "lat": 52.5, "lon": 5})


SUM_IN_A_LOOP = """
import numpy as np
from stream_app.records import compiled

@compiled.compilable
def total(rows):
    return sum([row[0] for row in rows])

compiled.expect_rows(compiled.WORTH_LOADING_ROWS)
print(compiled.run_loop(total, np.ones((50, 4))), compiled._machine_code[total].stats.cache_hits.total())
"""


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_damaged_machine_code_is_compiled_again_and_replaced(tmp_path, suffix):
    (tmp_path / "loop.py").write_text(SUM_IN_A_LOOP)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DISABLE_JIT": "0"}

    def total_and_cache_hits():
        command = [sys.executable, "-c", "import loop"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert total_and_cache_hits() == ["50.0", "0"]
    (cached,) = tmp_path.rglob(f"*.{suffix}")
    cached.write_bytes(cached.read_bytes()[:40])
    assert total_and_cache_hits() == ["50.0", "0"]
    assert total_and_cache_hits() == ["50.0", "1"]
