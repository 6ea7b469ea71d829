"""Feeds, and the ways in which they reach a server."""

from stream_app.records.fixes import Upload
from tests.support.walks import DAY, HOUR, MINUTE, Walk


def routine(random, days, start="2026-01-05T00:00+01:00", every_s=600):
    """Nights at (-900, 0), weekdays at (900, 900), and an errand on most days."""
    walk = Walk(start, every_s=every_s, seed=random.random()).silent(0, (-900, 0))
    for day in range(days):
        midnight_s = walk.fixes[0][0] + day * DAY if day else walk.now_s
        walk.stay(midnight_s + 8 * HOUR - walk.now_s)
        if day % 7 < 5:
            walk.go(900, 900).stay(8 * HOUR)
        if random.random() < 0.7:
            walk.go(random.choice((-200, 0, 130)), random.choice((0, 240))).stay(random.choice((30, 70)) * MINUTE)
        walk.go(-900, 0).stay(HOUR)
    return walk


def two_devices(fixes, random, user_id="ana"):
    """One upload for each device. Half the time a tablet reports too, left behind or carried along."""
    feeds = [Upload(user_id, fixes, "phone")]
    if random.random() < 0.5:
        first, step, is_carried = random.randrange(len(fixes)), random.choice((1, 3, 11)), random.random() < 0.5
        lead_s = random.choice((0, 7))
        tablet = [(fix[0] + lead_s, *(fix if is_carried else fixes[0])[1:]) for fix in fixes[first::step]]
        feeds.append(Upload(user_id, tablet, "tablet"))
    return feeds


def disordered(feeds, random):
    """The feeds in batches of all sizes, some of them twice, in an order from nearly right to wholly shuffled."""
    uploads = []
    for feed in feeds:
        fixes, at = list(feed.fixes), 0
        sizes = [max(1, len(fixes) // random.choice((3, 10, 40))) for _ in range(3)] + [1]
        if random.random() < 0.2:
            random.shuffle(fixes)
        while at < len(fixes):
            size = random.choice(sizes)
            uploads.append(Upload(feed.user_id, fixes[at : at + size], feed.device_id))
            at += size
    uploads += random.sample(uploads, len(uploads) // 6)
    direction, spread_s = random.choice((1, 1, -1)), random.choice((0, 10 * MINUTE, 5 * HOUR, 100 * DAY))
    return sorted(uploads, key=lambda upload: direction * upload.fixes[0][0] + random.uniform(0, spread_s))


def taking_turns(fixes, devices=2, user_id="ana"):
    """One upload for each device, among which the fixes are dealt out."""
    return [Upload(user_id, fixes[number::devices], f"device-{number}") for number in range(devices)]


def overlapping(feeds, per_upload):
    """Returns when each upload is sent, and the upload. Each device sends its own fixes in batches, in order."""
    uploads = [
        Upload(feed.user_id, feed.fixes[max(0, at) : at + per_upload], feed.device_id)
        for number, feed in enumerate(feeds)
        for at in range(-(number * per_upload // len(feeds)), len(feed.fixes), per_upload)
    ]
    return sorted(((upload.fixes[-1][0] + 1, upload) for upload in uploads), key=lambda sent: sent[0])


def with_mishaps(sent, random):
    """Some uploads come twice, some far too late, and some have the times of another device."""
    mixed = []
    for sent_s, upload in sent:
        mixed.append((sent_s + (random.random() < 0.03) * random.uniform(0, 3 * HOUR), upload))
        if random.random() < 0.05:
            device_id = random.choice((upload.device_id, "spare"))
            mixed.append((sent_s + random.choice((10, 900)), Upload("ana", upload.fixes, device_id)))
    return sorted(mixed, key=lambda it: it[0])
