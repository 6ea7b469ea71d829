import pytest

from tests.support.kafka_fixtures import *  # noqa: F403

pytest.register_assert_rewrite("tests.stored.upgrade")
