"""The webhooks of a data folder, in a file that the command line changes while the server runs."""

import secrets
from base64 import b64encode
from pathlib import Path
from typing import NamedTuple

from yarl import URL

from stream_app.records.errors import InputError
from stream_app.storage.sqlite import open_versioned

SECRET_PREFIX = "whsec_"
_MAX_URL_LENGTH = 2000
_SCHEMA = """
CREATE TABLE IF NOT EXISTS webhooks (
    id TEXT PRIMARY KEY, url TEXT NOT NULL, user_id TEXT, secret TEXT NOT NULL, created_s REAL NOT NULL,
    is_gone INTEGER NOT NULL
);
"""


class Webhook(NamedTuple):
    """Where to send the events that are stored from `created_s` on. Signing needs the secret itself, so it is kept."""

    id: str
    url: str
    user_id: str | None
    """None for all users."""
    secret: str
    created_s: float
    is_gone: bool = False
    """Its receiver has answered 410, and wants no more."""

    @property
    def shown_url(self) -> str:
        """The URL without its password."""
        url = URL(self.url)
        return str(url.with_password("***")) if url.password else self.url


class Webhooks:
    """The webhooks of one data folder."""

    def __init__(self, data_dir: Path) -> None:
        self._db = open_versioned(data_dir / "webhooks.db", [_SCHEMA])

    def add(self, url: str, user_id: str | None, now_s: float) -> Webhook:
        """Add a webhook with a new secret. Raises InputError if the URL cannot be called."""
        secret = SECRET_PREFIX + b64encode(secrets.token_bytes(32)).decode()
        webhook = Webhook(secrets.token_hex(4), _checked_url(url), user_id, secret, now_s)
        self._db.execute("INSERT INTO webhooks VALUES (?, ?, ?, ?, ?, ?)", webhook)
        return webhook

    def remove(self, webhook_id: str) -> bool:
        """Delete a webhook, and return whether it existed."""
        return self._db.execute("DELETE FROM webhooks WHERE id = ?", (webhook_id,)).rowcount > 0

    def mark_gone(self, webhook_id: str) -> None:
        """Note that a webhook's receiver wants no more."""
        self._db.execute("UPDATE webhooks SET is_gone = 1 WHERE id = ?", (webhook_id,))

    def all(self) -> list[Webhook]:
        """Return the webhooks, oldest first."""
        return list(map(Webhook._make, self._db.execute("SELECT * FROM webhooks ORDER BY rowid")))

    def close(self) -> None:
        """Close the file."""
        self._db.close()


def _checked_url(text: str) -> str:
    text = text.strip()
    try:
        url = URL(text)
        if url.scheme in ("http", "https") and url.host and url.port and text.isprintable() and " " not in text:
            if len(text) > _MAX_URL_LENGTH:
                raise InputError(f"a webhook's URL can have {_MAX_URL_LENGTH:,} characters at the most")
            return text
    except ValueError:
        pass
    raise InputError("a webhook's URL must look like https://example.org/hooks/sojourn")
