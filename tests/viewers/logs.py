"""Viewing logs, and slow counts of what caches without coding must send for them."""

from collections import Counter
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
    """`length` is in seconds: one for all titles, or a function of the title."""
    length_of = length if callable(length) else lambda title: length
    lines = (
        f"{at},u{user},t{title},{round(length_of(title) * bytes_a_second)},{seen}\n" for at, user, title, seen in rows
    )
    path.write_text("time,user,file,size,watched\n" + "".join(lines))
    return path


def merged_sendings(rows):
    """Go through all deadlines in order. A segment is sent if it has not been since its viewer started."""
    needs = sorted(
        (at + STARTUP + index * SEGMENT, at, title, index)
        for at, _, title, watched in rows
        for index in range(ceil(watched / SEGMENT))
    )
    last_sent, sendings = {}, Counter()
    for due, started, *segment in needs:
        if last_sent.get(tuple(segment), -1) < started:
            last_sent[tuple(segment)] = due
            sendings[tuple(segment)] += 1
    return sendings
