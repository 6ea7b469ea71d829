"""One user for a name that Unicode can spell in several ways, such as é as one character or as e and an accent.

Ids are never rewritten, since stored state, tokens and Kafka keys go by their bytes. Instead, a spelling that is new
stands for the one that is already in use.
"""

from collections.abc import Iterable
from unicodedata import normalize


def composed(user_id: str) -> str:
    """Return the spelling that all spellings of a name have in common."""
    return user_id if user_id.isascii() else normalize("NFC", user_id)


class Spellings:
    """The spelling in use for each name. The ids in `stored` always stay themselves, even two that spell one name."""

    def __init__(self, stored: Iterable[str] = ()) -> None:
        self._stored = {user_id for user_id in stored if not user_id.isascii()}
        self._in_use = {composed(user_id): user_id for user_id in sorted(self._stored)}

    def resolve(self, user_id: str) -> str:
        """Return the id under which this name is in use, or the id itself if it is in no use."""
        return user_id if user_id in self._stored else self._in_use.get(composed(user_id), user_id)

    def adopt(self, user_id: str) -> str:
        """Return what `resolve` does, and note the spelling if it is the name's first."""
        if user_id.isascii() or user_id in self._stored:
            return user_id
        return self._in_use.setdefault(composed(user_id), user_id)


def shared_spellings(user_ids: Iterable[str], stored: Iterable[str] = ()) -> Spellings:
    """Return spellings for input that is all at hand, whatever its order: a name spelled two ways is composed."""
    spellings = Spellings(stored)
    for user_id in sorted(set(user_ids), key=lambda it: (it != composed(it), it)):
        spellings.adopt(user_id)
    return spellings
