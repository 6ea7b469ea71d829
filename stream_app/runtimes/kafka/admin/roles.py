"""The least that each kind of client must be allowed, on a cluster with ACLs."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from stream_app.runtimes.kafka.admin.topics import STAGES, Stage, Topics


class Acl(NamedTuple):
    """One operation that is allowed on one topic or group. Read and Write bring Describe with them."""

    operation: Literal["Read", "Write", "Describe", "DescribeConfigs"]
    kind: Literal["topic", "group"]
    name: str


def acls_by_role(topics: Topics, foreign: Sequence[str] = ()) -> dict[str, list[Acl]]:
    """Return each role's ACLs. `foreign` are other people's topics that the trackers read."""
    changelogs, groups = [topics.changelog(stage) for stage in STAGES], [topics.group(stage) for stage in STAGES]
    inputs, outputs = topics.inputs("tracker"), [topics.visits, topics.trips, topics.presence, topics.rejected]

    def worker(stage: Stage, read: Sequence[str], write: Sequence[str]) -> list[Acl]:
        own = [topics.main_input(stage), topics.changelog(stage)]
        checked = [Acl("DescribeConfigs", "topic", name) for name in own]
        return [*_acls([*own, *read], [*own, *write]), *checked, Acl("Read", "group", topics.group(stage))]

    def watching(*names: str) -> list[Acl]:
        return [Acl("Describe", "group", name) for name in names]

    sent = [*inputs, topics.rejected]
    queues = [*inputs, topics.day_sessions]  # the age of a lag is read from its oldest record
    return {
        "tracker": worker("tracker", [topics.feedback, *foreign], [topics.day_sessions, topics.rejected]),
        "solver": worker("solver", [], outputs),
        "gateway": _acls([*outputs, *queues, *changelogs], sent) + watching(*groups),
        "import": _acls([topics.changelog("solver")], sent) + watching(topics.group("tracker")),
        "reprocess": _acls(changelogs, inputs) + watching(topics.group("tracker")),
        "export": _acls([*changelogs, topics.track_points], []),
        "replay": _acls([], [topics.track_points, topics.rejected]),
        "tail": _acls(outputs, []),
        "lag": _acls([*queues, *foreign], []) + watching(*groups),
    }


def topics_of(role: str, topics: Topics, foreign: Sequence[str] = ()) -> list[str]:
    """Return the topics without which a role cannot start. Only a worker needs a changelog for that."""
    names = dict.fromkeys(acl.name for acl in acls_by_role(topics, foreign)[role] if acl.kind == "topic")
    return [name for name in names if role in STAGES or name not in map(topics.changelog, STAGES)]


def _acls(read: Sequence[str], write: Sequence[str]) -> list[Acl]:
    return [Acl("Read", "topic", name) for name in read] + [Acl("Write", "topic", name) for name in write]
