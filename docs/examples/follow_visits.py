"""Keeps everyone's current visits from the event stream, and prints a user's places whenever they change.

python docs/examples/follow_visits.py http://127.0.0.1:8080    # with SOJOURN_TOKEN set, if the server has tokens
"""

import json
import os
import sys
import time
from collections import defaultdict
from datetime import datetime
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.request import Request, urlopen


def events(url):
    """Yields each event's name and record for ever, resuming where a connection broke."""
    headers = {"Last-Event-ID": "0", "Authorization": f"Bearer {os.environ.get('SOJOURN_TOKEN', '')}"}
    while True:
        try:
            with urlopen(Request(f"{url}/v1/events", headers=headers), timeout=60) as stream:
                event = {}
                for line in stream:
                    if line != b"\n":
                        name, _, value = line.decode().partition(": ")
                        event[name] = value.strip()
                    elif "data" in event:
                        yield event["event"], json.loads(event.pop("data"))
                        headers["Last-Event-ID"] = event["id"]
        except (OSError, HTTPException) as error:
            if isinstance(error, HTTPError) and error.code < 500:
                sys.exit(error.read().decode())
        time.sleep(1)


newest = defaultdict(dict)
for name, visit in events(sys.argv[1]):
    known = newest[visit["user_id"]]
    if name == "visit" and visit["revision"] > known.get(visit["visit_id"], {}).get("revision", -1):
        known[visit["visit_id"]] = visit  # a retracted one too, or a repeat of an older revision would bring it back
        current = [other for other in known.values() if other["status"] != "retracted"]
        current.sort(key=lambda other: datetime.fromisoformat(other["start"]))
        places = [other["place"] and other["place"]["name"] for other in current]
        print(json.dumps({visit["user_id"]: places}), flush=True)
