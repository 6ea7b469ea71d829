"""Where the gateway goes on reading. An offset holds only for the very topic that it was read from."""

from sqlite3 import Connection

from aiokafka import TopicPartition

from stream_app.records.errors import InputError
from stream_app.runtimes.kafka.admin.topics import Topics
from stream_app.runtimes.kafka.client.metadata import Metadata
from stream_app.runtimes.kafka.tables.identity import is_other
from stream_app.runtimes.server.gateway import mirror


def positions_in(db: Connection, found: Metadata, topics: Topics) -> dict[TopicPartition, int]:
    """Return the offset to read next in each partition, leaving out the topics that have been made anew.

    Raises InputError for another cluster or a new `visits`, whose revisions would lose to those that are stored.
    """
    mirror.positions(db, found.cluster_id)
    for name, stored_id in db.execute("SELECT topic, id FROM topic_ids").fetchall():
        if name in found.topics and is_other(stored_id, found.topics[name].id):
            if name == topics.visits:
                raise InputError(
                    f"the topic {name} has been made anew, and the data folder holds the visits of the old one:"
                    " choose another --data-dir, or delete the *gateway.db* files in this one"
                )
            db.execute("DELETE FROM positions WHERE topic = ?", (name,))
    db.executemany("REPLACE INTO topic_ids VALUES (?, ?)", [(name, it.id) for name, it in found.topics.items()])
    return mirror.positions(db, found.cluster_id)
