from hypothesis import given
from hypothesis import strategies as st

from stream_app.records.geo import distance_m, is_beyond, wrapped_lon

STEPS = st.one_of(st.just(0.0), st.floats(-0.01, 0.01), st.floats(-180, 180))


@given(st.floats(-90, 90), st.floats(-180, 180), STEPS, STEPS, st.sampled_from([-2, -1e-6, 0, 1e-6, 2, 500]))
def test_beyond_agrees_with_the_distance_right_at_the_limit(lat, lon, north_deg, east_deg, margin_m):
    points = lat, lon, max(-90, min(90, lat + north_deg)), wrapped_lon(lon + east_deg)
    assert is_beyond(*points, distance_m(*points) + margin_m) == (margin_m < 0)
