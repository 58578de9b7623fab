"""Seeded logs that differ in what a cache can learn from them. A row is (time, user, file, size)."""

from math import exp
from random import Random

SIZE = 1_000_000


def steady(seed, requests, files, users=20, exponent=0.8, rate=50):
    """All users share one Zipf ranking, which never changes."""
    generator, now, times = Random(seed), 0.0, []
    for _ in range(requests):
        now += generator.expovariate(rate)
        times.append(round(now, 6))
    wanted = generator.choices(range(files), [rank**-exponent for rank in range(1, files + 1)], k=requests)
    return [(at, f"u{generator.randrange(users)}", f"f{file}", SIZE) for at, file in zip(times, wanted, strict=True)]


def own_tastes(seed, requests, files, users=20):
    """Each user has the ranking turned by another amount."""
    return [
        (at, user, f"f{(int(file[1:]) + int(user[1:]) * files // users) % files}", size)
        for at, user, file, size in steady(seed, requests, files, users, exponent=0.9)
    ]


def fading(seed, requests, life, users=20, rate=50):
    """A file appears every second with a heavy-tailed appeal, which falls to 1/e within `life` seconds."""
    generator, rows = Random(seed), []
    appeal = [min(100, generator.paretovariate(1.5)) for _ in range(4 * life + requests // rate + 1)]
    for second in range(requests // rate):
        present = range(second, second + 4 * life)
        weights = [appeal[file] * exp((file - present[-1]) / life) for file in present]
        for file in generator.choices(present, weights, k=rate):
            rows.append((round(second + generator.random(), 6), f"u{generator.randrange(users)}", f"f{file}", SIZE))
    return sorted(rows)


def bursts(seed, seconds, users=200):
    """60 files are asked for now and then. Every minute one of 20 others gets 300 requests within two seconds."""
    generator = Random(seed)
    rows = [(generator.uniform(0, seconds), f"steady{generator.randrange(60)}") for _ in range(5 * seconds)]
    for minute in range(seconds // 60):
        rows += [(60 * minute + 2 * generator.random(), f"burst{minute % 20}") for _ in range(300)]
    return [(round(at, 3), f"u{generator.randrange(users)}", file, SIZE) for at, file in sorted(rows)]


def once_each(requests, users=20, rate=50):
    return [(row / rate, f"u{row % users}", f"f{row}", SIZE) for row in range(requests)]


def with_unequal_sizes(rows, median, sigma=1.5):
    return [(at, user, file, 1 + int(median * Random(file).lognormvariate(0, sigma))) for at, user, file, _ in rows]
