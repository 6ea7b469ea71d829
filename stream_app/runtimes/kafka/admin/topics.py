"""The names of the topics, and the settings that they are created with."""

from dataclasses import dataclass
from typing import Literal

from stream_app.records.times import DAY_S, HOUR_S

Stage = Literal["tracker", "solver"]
STAGES: tuple[Stage, ...] = ("tracker", "solver")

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
    prefix: str = "sojourn."
    partitions: int = 8
    replication: int | None = None
    """None takes three replicas, or one for each broker where there are fewer."""
    retention_days: float = 7
    visits_retention_days: float = 90

    @property
    def track_points(self) -> str:
        return f"{self.prefix}track-points"

    @property
    def day_sessions(self) -> str:
        return f"{self.prefix}day-sessions"

    @property
    def visits(self) -> str:
        return f"{self.prefix}visits"

    @property
    def feedback(self) -> str:
        return f"{self.prefix}feedback"

    @property
    def presence(self) -> str:
        return f"{self.prefix}presence"

    @property
    def rejected(self) -> str:
        return f"{self.prefix}rejected"

    def group(self, stage: Stage) -> str:
        return f"{self.prefix}{stage}"

    def changelog(self, stage: Stage) -> str:
        return f"{self.group(stage)}-state-changelog"

    def inputs(self, stage: Stage) -> list[str]:
        """The first is the one whose order decides what happens to the stage's state."""
        return [self.track_points, self.feedback] if stage == "tracker" else [self.day_sessions]

    def copartitioned(self) -> list[str]:
        return [name for stage in STAGES for name in (*self.inputs(stage), self.changelog(stage))]

    def configs(self) -> dict[str, dict[str, str]]:
        days = dict.fromkeys((self.track_points, self.day_sessions, self.presence, self.rejected), self.retention_days)
        # Whoever reads old visits must also find the forgets that came after them.
        days |= dict.fromkeys((self.visits, self.feedback), self.visits_retention_days)
        public = {name: {**ARRIVAL_TIME, **_retention(kept_days)} for name, kept_days in days.items()}
        return public | {self.changelog(stage): {**ARRIVAL_TIME, **_CHANGELOG} for stage in STAGES}


def _retention(days: float) -> dict[str, str]:
    # Kafka deletes whole segments, so a quiet topic's data would outlive its retention by a segment's life.
    return {"retention.ms": str(round(days * DAY_S * 1000)), "segment.ms": str(DAY_S * 1000)}
