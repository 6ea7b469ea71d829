"""Finds the file and line of a fix that the track step rejected."""

from collections import Counter
from functools import lru_cache
from typing import Any

import numpy as np

from stream_app.runtimes.files.feeds import Feeds


class Locator:
    def __init__(self, feeds: Feeds, user_id: str) -> None:
        self._feeds, self._pages = feeds, feeds.pages(user_id)
        self._load = lru_cache(maxsize=64)(lambda index: feeds.load(self._pages[index]))
        self._time_s = 0.0
        self._origins: dict[tuple[str, str], list[tuple[int, int]]] = {}
        self._used: Counter[tuple[str, str]] = Counter()

    def origin(self, fix: dict[str, Any]) -> str:
        if fix["time"] != self._time_s:
            self._gather(fix["time"])
        position = str(fix["lat"]), str(fix["lon"])  # as text, since NaN is not equal to itself
        if not (origins := self._origins.get(position)):
            return ""
        # The same bad fix may stand on several lines, and each is named once.
        source, line = origins[self._used[position] % len(origins)]
        self._used[position] += 1
        return self._feeds.sources[source].at(line)

    def _gather(self, time_s: float) -> None:
        self._time_s, self._origins, self._used = time_s, {}, Counter()
        pages = self._pages
        for index in np.flatnonzero((pages["first"] <= time_s) & (time_s <= pages["last"])).tolist():
            rows = self._load(index)
            for _, lat, lon, _, line, _ in rows[rows["time"] == time_s].tolist():
                self._origins.setdefault((str(lat), str(lon)), []).append((int(pages["source"][index]), line))
