"""Access tokens. Only their hashes are stored, in a file that the command line changes while the server runs."""

import secrets
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from stream_app.storage.sqlite import open_versioned

PREFIX = "sj_"
_SCHEMA = """
CREATE TABLE IF NOT EXISTS tokens (
    hash BLOB PRIMARY KEY, id TEXT NOT NULL UNIQUE, user_id TEXT, note TEXT NOT NULL, created TEXT NOT NULL
);
"""


class Token(NamedTuple):
    """What is stored about a token, which does not include its secret."""

    id: str
    user_id: str | None
    """None for an operator's token."""
    note: str
    created: str


def _hash(secret: str) -> bytes:
    # 192 random bits cannot be guessed, so a slow hash would add nothing.
    return sha256(secret.encode(errors="replace")).digest()


class Tokens:
    """The tokens of one data directory."""

    def __init__(self, data_dir: Path) -> None:
        self._db = open_versioned(data_dir / "tokens.db", [_SCHEMA])

    def add(self, user_id: str | None, note: str = "") -> tuple[Token, str]:
        """Makes a token for a user, or an operator if None. Returns it and its secret, which cannot be had again."""
        secret = PREFIX + secrets.token_hex(24)
        token = Token(secrets.token_hex(4), user_id, note, datetime.now(UTC).isoformat(timespec="seconds"))
        self._db.execute("INSERT INTO tokens VALUES (?, ?, ?, ?, ?)", (_hash(secret), *token))
        return token, secret

    def revoke(self, token_id: str) -> bool:
        """Deletes a token, and tells whether it existed."""
        return self._db.execute("DELETE FROM tokens WHERE id = ?", (token_id,)).rowcount > 0

    def find(self, secret: str) -> Token | None:
        """Returns the token that has this secret, if any."""
        rows = self._db.execute("SELECT id, user_id, note, created FROM tokens WHERE hash = ?", (_hash(secret),))
        return next(map(Token._make, rows.fetchall()), None)

    def all(self) -> list[Token]:
        """Lists the tokens, oldest first."""
        return list(map(Token._make, self._db.execute("SELECT id, user_id, note, created FROM tokens ORDER BY rowid")))

    def exist(self) -> bool:
        """Tells whether there is at least one token."""
        return bool(self._db.execute("SELECT 1 FROM tokens LIMIT 1").fetchall())

    def version(self) -> tuple[int, int]:
        """Returns a value that differs after any change to the tokens, by this process or another."""
        return self._db.execute("PRAGMA data_version").fetchall()[0][0], self._db.total_changes

    def close(self) -> None:
        """Closes the database."""
        self._db.close()
