"""A sceptic, who tries to overturn each win of coding with a plain placement. It shares no code with ccemu's rivals.

It knows what the scheme knew, and no more. On a log it picks the placement that does best on the warm-up,
or on the whole log if there is none. Under worst demands each placement meets the demands that are worst for it.

`python -m tests.rivals.sceptic 2000` runs so many seeded scenarios, and prints what it finds.
"""

import random
import sys
from collections import Counter, defaultdict
from math import comb
from pathlib import Path
from tempfile import TemporaryDirectory

from emulator import InputError, Scenario, run
from emulator.report.wording import standing_of_run

TRIES = 40


def filled_in_order(order, sizes, room):
    held = dict.fromkeys(sizes, 0)
    for file in order:
        held[file] = min(sizes[file], room)
        room -= held[file]
    return held


def filled_up_to(share_at, sizes, room):
    """Raise a level by bisection, until what `share_at` holds of the files fills the room."""
    low, high = 0.0, 1.0
    for _ in range(50):
        middle = (low + high) / 2
        fits = sum(min(size, share_at(file, middle)) for file, size in sizes.items()) <= room
        low, high = (middle, high) if fits else (low, middle)
    return {file: min(size, share_at(file, low)) for file, size in sizes.items()}


def placements(sizes, room, scores, draw):
    """Yield the bytes that are held of each file: by each score, by size, in even shares, levelled, and at random."""
    files, largest = list(sizes), max(sizes.values())
    for score in [*scores, sizes, {file: -size for file, size in sizes.items()}]:
        yield filled_in_order(sorted(files, key=lambda file: -score[file]), sizes, room)
    yield filled_up_to(lambda file, level: level * sizes[file], sizes, room)
    yield filled_up_to(lambda file, level: max(0, sizes[file] - (1 - level) * largest), sizes, room)
    for _ in range(TRIES):
        yield filled_in_order(draw.sample(files, len(files)), sizes, room)
        weights = {file: draw.random() for file in files}
        yield filled_up_to(lambda file, level, weights=weights: 20 * level * weights[file] * sizes[file], sizes, room)


def sendings(rows, wait):
    found, closes_at = Counter(), {}
    for at, _, file in rows:
        if at > closes_at.get(file, -1):
            found[file], closes_at[file] = found[file] + 1, at + wait + 1e-9
    return found


def drawn_sizes(draw, files):
    kind = draw.choice(["equal", "spread", "two kinds"])
    choices = {"equal": [400_000], "spread": range(20_000, 900_000, 1000), "two kinds": [20_000] * 4 + [1_000_000]}
    return {file: draw.choice(choices[kind]) for file in range(files)}


def on_a_log(draw, folder):
    """Return a scenario, and a function that gives the bytes of the sceptic's best placement."""
    sizes, users, wait = drawn_sizes(draw, draw.randint(3, 25)), draw.randint(2, 24), draw.choice([0.5, 2, 5])
    weights = [(rank + 1) ** -draw.choice([0, 0.6, 1.2]) for rank in sizes]
    bursty, rows, at = set(draw.sample(list(sizes), draw.randint(0, len(sizes) // 2))), [], 0.0
    rate = draw.choice([1, 4, 12])
    while len(rows) < 300:
        at, file = at + draw.expovariate(rate), draw.choices(list(sizes), weights)[0]
        crowd = (draw.randint(8, 20) if draw.random() < 0.1 else 0) if file in bursty else 1
        rows += [
            (round(at + draw.random() * wait / 2 * (crowd > 1), 3), draw.randrange(users), file) for _ in range(crowd)
        ]
    rows.sort()
    sizes = {file: size for file, size in sizes.items() if any(file == row[2] for row in rows)}
    (folder / "log.csv").write_text(
        "time,user,file,size\n" + "".join(f"{at},u{u},f{f},{sizes[f]}\n" for at, u, f in rows)
    )
    percent, past = draw.choice([10, 25, 50]), draw.choice([0, len(rows) // 2])
    keys = {
        "scheme": draw.choice(["adaptive", "weighted", "online", "best", "dec-man"]),
        "trace": folder / "log.csv",
        "file_size": "log",
        "caches": draw.choice([1, 2, 4, 8, None]),
        "memory": f"{percent}%",
        "max_wait": wait,
        "policy": draw.choice([None, "batch"]),
        "warmup": "50%" if past else None,
        "max_pieces": 64,
    }

    def least(_):
        known, replayed = rows[:past] or rows, sendings(rows[past:], wait)
        learnt, seen = sendings(known, wait), {file: sizes[file] for _, _, file in known}
        scores = [Counter(file for _, _, file in known), learnt, {file: learnt[file] * sizes[file] for file in seen}]

        def sent(held, times):
            return sum(count * (sizes[file] - held.get(file, 0)) for file, count in times.items())

        tried = placements(seen, sum(sizes.values()) * percent // 100, scores, draw)
        return sent(min(tried, key=lambda held: sent(held, learnt)), replayed)

    return keys, least


def slots_needed(groups, antennas, draw):
    """Pack groups of (users, bytes) into slots, first fit, in many orders. A beam can pass `antennas` - 1 users."""

    def packed(order):
        slots = []
        for group in order:
            for slot in slots:
                users = [each for each, _ in [*slot, group]]
                if sum(users) - min(users) < antennas:
                    slot.append(group)
                    break
            else:
                slots.append([group])
        return sum(max(lacking for _, lacking in slot) for slot in slots)

    singly = [(1, lacking) for users, lacking in groups for _ in range(users)]
    orders = [
        sorted(groups, key=lambda group: -group[1]),
        singly,
        *(draw.sample(groups, len(groups)) for _ in range(3)),
    ]
    return min(map(packed, orders))


def on_a_network(draw, folder):
    """All ask at once, with worst demands. A held byte is in `copies` caches, laid out so that every user reads it."""
    sizes, users, percent = drawn_sizes(draw, draw.randint(2, 9)), draw.randint(2, 9), draw.choice([10, 25, 40, 60])
    kind, size = draw.choice(["single", "single", "ring", "subsets", "d2d", "mirrors", "antennas"]), draw.randint(2, 3)
    keys = {"scheme": draw.choice(["man", "best"]), "library": folder, "memory": f"{percent}%"}
    room, caches, copies = sum(sizes.values()) * percent / 100, 1, 1
    if kind == "single":
        keys["scheme"] = draw.choice(["man", "best", "gbc", "yma", "adaptive", "gbd", "weighted"])
    elif kind == "ring":
        caches, copies = users, -(-users // size)
    elif kind == "subsets":
        caches = size + draw.randint(1, 2)
        users, copies = comb(caches, size), caches - size + 1
    elif kind == "mirrors":
        users, keys["mirror_memory"] = size * draw.randint(1, 3), draw.choice([None, "20%"])
        room += sum(sizes.values()) / 5 * bool(keys["mirror_memory"])
    elif kind == "antennas":
        users, size = draw.randint(4, 20), draw.randint(2, 6)
    keys |= {"users": users, "network": kind if kind in ("single", "d2d") else f"{kind}:{size}"}
    for file, length in sizes.items():
        with open(folder / f"f{file}", "wb") as empty:
            empty.truncate(length)

    def sent(held, crowds):
        lacking = sorted((sizes[file] - held[file] for file in sizes), reverse=True)
        groups = list(zip(crowds, lacking, strict=False))
        return slots_needed(groups, size, draw) if kind == "antennas" else sum(each for _, each in groups)

    def least(report):
        crowds = sorted(Counter(request.file for request in report.requests).values(), reverse=True)
        # Under d2d a byte that is not in every cache must still be in one, for its user to send.
        own = (users * room - sum(sizes.values())) / (users - 1) if kind == "d2d" else room * caches / copies
        return min(sent(held, crowds) for held in placements(sizes, own, [], draw))

    return keys, least


def judged(seed):
    """Return the standing of the seed's scenario, or "overturned" if the sceptic beats its win, and the details."""
    draw = random.Random(seed)
    with TemporaryDirectory() as folder:
        keys, least = draw.choice([on_a_log, on_a_network])(draw, Path(folder))
        try:
            report = run(Scenario(mode="count", seed=seed, bandwidth="10 Gbit/s", **keys))
        except InputError as error:
            return "refused", str(error)
    if (standing := standing_of_run(report)) != "wins":
        return standing, keys
    coded, plain = report.bytes.payload + report.bytes.header, least(report)
    return "overturned" if plain < coded else "wins", keys | {"coded": coded, "plain": plain}


if __name__ == "__main__":
    found = defaultdict(list)
    for seed in range(int(sys.argv[1])):
        standing, details = judged(seed)
        found[standing].append(seed)
        if standing == "overturned":
            print(seed, details)
    print({standing: len(seeds) for standing, seeds in found.items()})
