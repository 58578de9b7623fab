"""Viewing logs, and slow counts of what caches without coding must send for them."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from math import ceil
from random import Random

SEGMENT, STARTUP, SEGMENT_BYTES = 4, 2, 2_500_000
# The link is so wide that a segment can go at almost the very last moment.
WIDE = {"segment": SEGMENT, "bandwidth": "100 Gbit/s", "mode": "count"}


def seats(count, titles, length, seconds, seed=0):
    """Return rows of (time, user, title, watched). Popularity falls with the rank, and a quarter give up."""
    generator, rows = Random(seed), []
    for seat in range(count):
        at = generator.uniform(0, length)
        while at < seconds:
            (title,) = generator.choices(range(titles), [rank**-0.8 for rank in range(1, titles + 1)])
            watched = generator.randint(1, length // 4) if generator.random() < 0.25 else length
            rows.append((round(at, 3), seat, title, watched))
            at += watched + generator.uniform(5, length / 4)
    return sorted(rows)


def written(path, rows, length, bytes_a_second=SEGMENT_BYTES // SEGMENT):
    """`length` is in seconds: one for all titles, or a function of the title. A fifth cell is a row's position."""
    length_of = length if callable(length) else lambda title: length
    lines = (
        ",".join(map(str, [at, f"u{user}", f"t{title}", round(length_of(title) * bytes_a_second), *rest])) + "\n"
        for at, user, title, *rest in rows
    )
    path.write_text("time,user,file,size,watched" + ",start_position" * (len(rows[0]) - 4) + "\n" + "".join(lines))
    return path


def with_jumps(rows, length, seed=0):
    """Have half of the viewings start somewhere within their titles."""
    generator, found = Random(seed), []
    for at, user, title, watched in rows:
        position = generator.choice([0, SEGMENT * generator.randrange(length // SEGMENT)])
        found.append((at, user, title, min(watched, length - position), position))
    return found


def fetches(rows, urls=lambda title, index: [f"/vod/t{title}/seg{index}.ts"]):
    """Return (time, user, URL) for what a player fetches: three segments at once, and then one as each is played."""
    return sorted(
        (at + SEGMENT * max(0, turn - 2), user, url)
        for at, user, title, watched, *position in rows
        for turn in range(ceil(watched / SEGMENT))
        for url in urls(title, sum(position) // SEGMENT + turn)
    )


def access_log(path, lines, size=lambda url: SEGMENT_BYTES):
    start = datetime(2025, 3, 1, tzinfo=UTC)
    with path.open("w") as log:
        for at, user, url in lines:
            when = f"{start + timedelta(seconds=at):%d/%b/%Y:%H:%M:%S %z}"
            log.write(f'10.0.{user // 256}.{user % 256} - - [{when}] "GET {url} HTTP/1.1" 200 {size(url)} "-" "Lavf"\n')
    return path


def merged_sendings(rows):
    """Go through all deadlines in order. A segment is sent if it has not been since its viewer started."""
    needs = sorted(
        (at + STARTUP + index * SEGMENT, at, title, sum(position) // SEGMENT + index)
        for at, _, title, watched, *position in rows
        for index in range(ceil(watched / SEGMENT))
    )
    last_sent, sendings = {}, Counter()
    for due, started, *segment in needs:
        if last_sent.get(tuple(segment), -1) < started:
            last_sent[tuple(segment)] = due
            sendings[tuple(segment)] += 1
    return sendings
