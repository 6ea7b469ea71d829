"""The names of the topics, and the settings that they are created with."""

from dataclasses import dataclass
from typing import Literal

from stream_app.records.times import DAY_S, HOUR_S

Stage = Literal["tracker", "solver"]
STAGES: tuple[Stage, ...] = ("tracker", "solver")

DEFAULT_PARTITIONS, DEFAULT_REPLICAS = 8, 3
ARRIVAL_TIME = {"message.timestamp.type": "LogAppendTime"}  # a producer can claim any time, so the broker stamps it
_CHANGELOG = {
    "cleanup.policy": "compact",
    "min.compaction.lag.ms": str(HOUR_S * 1000),  # time for a partition's owner to overwrite a stale state
    "max.compaction.lag.ms": str(DAY_S * 1000),  # bounds how long a forgotten user's old states stay
    "delete.retention.ms": str(DAY_S * 1000),
    "segment.bytes": str(128 * 2**20),
}


@dataclass(frozen=True)
class Topics:
    """An installation's topic names, and the settings for the topics that it creates."""

    prefix: str = "sojourn."
    partitions: int | None = None
    """None takes the number of a topic that exists, or else `DEFAULT_PARTITIONS`."""
    replication: int | None = None
    """None takes three replicas, or one for each broker where there are fewer."""
    retention_days: float = 7
    visits_retention_days: float = 90

    @property
    def track_points(self) -> str:
        """The name of the topic of fixes, which the trackers read."""
        return f"{self.prefix}track-points"

    @property
    def day_sessions(self) -> str:
        """The name of the topic from the trackers to the solvers."""
        return f"{self.prefix}day-sessions"

    @property
    def visits(self) -> str:
        """The name of the topic of visits and their revisions."""
        return f"{self.prefix}visits"

    @property
    def trips(self) -> str:
        """The name of the topic of trips and their revisions."""
        return f"{self.prefix}trips"

    @property
    def feedback(self) -> str:
        """The name of the topic of users' feedback."""
        return f"{self.prefix}feedback"

    @property
    def presence(self) -> str:
        """The name of the topic of arrivals and departures."""
        return f"{self.prefix}presence"

    @property
    def rejected(self) -> str:
        """The name of the topic of input that took no effect."""
        return f"{self.prefix}rejected"

    def group(self, stage: Stage) -> str:
        """Return the name of a stage's consumer group."""
        return f"{self.prefix}{stage}"

    def changelog(self, stage: Stage) -> str:
        """Return the name of the topic that holds a stage's state."""
        return f"{self.group(stage)}-state-changelog"

    def main_input(self, stage: Stage) -> str:
        """Return the topic whose order decides what happens to a stage's state."""
        return self.track_points if stage == "tracker" else self.day_sessions

    def inputs(self, stage: Stage) -> list[str]:
        """Return the topics that a stage reads, starting with its `main_input`."""
        return [self.track_points, self.feedback] if stage == "tracker" else [self.day_sessions]

    def copartitioned(self) -> list[str]:
        """Return the topics that must have the same number of partitions: all inputs and changelogs."""
        return [name for stage in STAGES for name in (*self.inputs(stage), self.changelog(stage))]

    def configs(self, replicas: int = 1) -> dict[str, dict[str, str]]:
        """Return the Kafka settings to create each topic with, by topic name."""
        shared = ARRIVAL_TIME | ({"min.insync.replicas": "2"} if replicas >= 3 else {})
        days = dict.fromkeys((self.track_points, self.day_sessions, self.presence, self.rejected), self.retention_days)
        # Whoever reads old visits must also find the forgets that came after them.
        days |= dict.fromkeys((self.visits, self.trips, self.feedback), self.visits_retention_days)
        public = {name: {**shared, **_retention(kept_days)} for name, kept_days in days.items()}
        return public | {self.changelog(stage): {**shared, **_CHANGELOG} for stage in STAGES}


def _retention(days: float) -> dict[str, str]:
    # Kafka deletes whole segments, so a quiet topic's data would outlive its retention by a segment's life.
    return {"retention.ms": str(round(days * DAY_S * 1000)), "segment.ms": str(DAY_S * 1000)}
