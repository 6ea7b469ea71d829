import pytest

from tests.support import street
from tests.support.serving import embedded


@pytest.fixture
async def server(tmp_path):
    async with embedded(tmp_path / "data") as client:
        yield client


@pytest.fixture
async def diary(server):
    """The server, with ana's morning closed: the bakery, the gym and the library."""
    await server.send("ana", street.morning(), flush=True)
    await server.settle()
    return server
