"""One signed request to a webhook's receiver."""

import hmac
import time
from base64 import b64decode, b64encode
from datetime import UTC, datetime
from typing import NamedTuple

import aiohttp
import orjson

from stream_app.runtimes.retry_after import retry_after_s
from stream_app.runtimes.server.webhooks.queue import QueuedEvent
from stream_app.runtimes.server.webhooks.registry import SECRET_PREFIX, Webhook

ANSWER_WITHIN_S = 15


class Failure(NamedTuple):
    """Why an event was not delivered, in words that hold neither the URL nor the event."""

    reason: str
    retry_after_s: float = 0
    is_gone: bool = False


def open_session() -> aiohttp.ClientSession:
    """Return a session for one webhook's requests."""
    timeout = aiohttp.ClientTimeout(total=ANSWER_WITHIN_S)
    return aiohttp.ClientSession(
        timeout=timeout, cookie_jar=aiohttp.DummyCookieJar(), headers={"User-Agent": "Sojourn"}
    )


async def post_event(http: aiohttp.ClientSession, webhook: Webhook, event: QueuedEvent) -> Failure | None:
    """Send an event once. Any answer but 2xx is a failure, a redirect too."""
    stored = datetime.fromtimestamp(event.stored_s, UTC)
    payload = {"type": event.kind, "timestamp": stored, "data": orjson.Fragment(event.body)}
    body = orjson.dumps(payload, option=orjson.OPT_UTC_Z)
    message_id, now = f"msg_{webhook.id}_{event.id}", str(int(time.time()))
    key = b64decode(webhook.secret.removeprefix(SECRET_PREFIX))
    signature = b64encode(hmac.digest(key, f"{message_id}.{now}.".encode() + body, "sha256")).decode()
    headers = {"webhook-id": message_id, "webhook-timestamp": now, "webhook-signature": f"v1,{signature}"}
    try:
        async with http.post(
            webhook.url, data=body, headers=headers | {"Content-Type": "application/json"}, allow_redirects=False
        ) as reply:
            if 200 <= reply.status < 300:
                return None
            wait_s = retry_after_s(reply.headers)
            return Failure(f"it answered {reply.status}", wait_s, is_gone=reply.status == 410)
    except TimeoutError:
        return Failure(f"it did not answer within {ANSWER_WITHIN_S} s")
    except (aiohttp.ClientError, OSError, ValueError) as error:
        return Failure(f"the request failed with {type(error).__name__}")
