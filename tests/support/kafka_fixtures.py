"""Fixtures for tests on real Apache Kafka. One broker serves a whole run, however many conftests import them."""

import atexit
import os
import tempfile
from contextlib import ExitStack
from functools import cache

import pytest

from tests.support.broker import running_broker, why_no_kafka
from tests.support.site import Site

__all__ = ["broker", "can_start_kafka", "site"]


@cache
def _shared_broker():
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(running_broker(stack.enter_context(tempfile.TemporaryDirectory())))


@pytest.fixture(scope="session")
def can_start_kafka():
    if reason := why_no_kafka():
        pytest.skip(reason)


@pytest.fixture(scope="session")
def broker(request):
    if not os.environ.get("SOJOURN_TEST_BROKER"):
        request.getfixturevalue("can_start_kafka")
    return _shared_broker()


@pytest.fixture
async def site(broker, tmp_path):
    site = Site(broker.address, tmp_path)
    yield site
    for worker in site.workers:
        print(worker.log)  # pytest shows it if the test failed
    site.close()
    await site.delete_topics()
