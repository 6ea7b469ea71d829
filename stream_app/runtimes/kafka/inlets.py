"""Topics that the tracker only forwards into track-points, which gives each user one order of events."""

from collections.abc import Sequence

from aiokafka import ConsumerRecord

from stream_app.formats.phones.traccar import read_forwarded
from stream_app.records.errors import RecordError
from stream_app.records.feedback import parse_feedback
from stream_app.runtimes.kafka.sources import Source, check_key, json_of, user_in_key


class FeedbackInlet(Source):
    def take(self, records: Sequence[ConsumerRecord]) -> int:
        for record in records:
            try:
                feedback = parse_feedback(json_of(record))
                check_key(record, feedback.user_id)
            except RecordError as error:
                self.outbox.reject(record, error, user_in_key(record))
            else:
                self.outbox.forward(record, self.outbox.topics.track_points, feedback.user_id, feedback.encode())
        return len(records)


class TraccarInlet(Source):
    """A Traccar server's forwarding topic. Its keys are the server's own row numbers, and name no user."""

    def take(self, records: Sequence[ConsumerRecord]) -> int:
        for record in records:
            user_id = None
            try:
                upload = read_forwarded(json_of(record))
                user_id = upload.user_id
                if not upload.fixes:
                    raise RecordError("bad_position", "Traccar marks the position as outdated or not valid")
            except RecordError as error:
                self.outbox.reject(record, error, user_id)
            else:
                self.outbox.forward(record, self.outbox.topics.track_points, user_id, upload.encode())
        return len(records)
