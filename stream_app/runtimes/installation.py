"""A running Sojourn, as `import`, `export` and `reprocess` see it: a server over HTTP, or the workers over Kafka."""

from collections.abc import AsyncIterator
from typing import Protocol
from zipfile import ZipFile

from stream_app.records.feedback import Feedback
from stream_app.records.fixes import Upload
from stream_app.records.rejected import Rejected

ImportItem = Upload | Feedback | Rejected


class Installation(Protocol):
    """Each method raises InputError if the installation refuses, or cannot be reached."""

    async def send(self, item: ImportItem) -> None:
        """Deliver an item durably, after those sent before. It waits while the installation is behind."""

    async def settle(self, user_id: str) -> None:
        """Flush a user, and return once all the visits that follow from what was sent are published."""

    async def knows(self, user_id: str) -> bool:
        """Return whether there is such a user."""

    def users(self) -> AsyncIterator[str]:
        """Yield the id of every user."""

    async def export(self, user_id: str | None, archive: ZipFile) -> int:
        """Add one user to an export, or all users, and return how many there were."""
