"""Logs on standard error, as text or as one JSON object a line."""

import logging
from datetime import UTC, datetime

import orjson

# These report every retry and rebalance at length, and at debug level the records themselves, which hold positions.
_FAUST = (
    "faust",
    "mode",
    "stream_app.runtimes.kafka.workers.faust_app",
    "stream_app.runtimes.kafka.workers.faust_driver",
)
_LIBRARY_LEVELS = {"aiokafka": logging.CRITICAL, **dict.fromkeys(_FAUST, logging.ERROR)}


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return orjson.dumps({key: text.encode(errors="replace").decode() for key, text in entry.items()}).decode()


def configure_logs(log_format: str = "text", verbose: bool = False) -> None:
    """Send all logs to standard error, as "text" or "json".

    `verbose` adds what the Kafka client and Faust have to say.
    """
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")
    handler.setFormatter(_JsonFormatter() if log_format == "json" else text)
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name, level in _LIBRARY_LEVELS.items():
        logging.getLogger(name).setLevel(logging.INFO if verbose else level)
