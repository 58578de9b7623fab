"""Prints the made-up logs that the scenarios replay.

python make_log.py > requests.csv
python make_log.py drifting > drifting.csv
"""

import math
import random
import sys
from datetime import datetime, timedelta


def evening() -> None:
    """A few viewers and a dozen clips, whose popularity stays as it is."""
    generator = random.Random(1)
    clips = [f"clip-{letter}" for letter in "abcdefghijkl"]
    popularity = [1 / rank for rank in range(1, len(clips) + 1)]
    moment = datetime(2025, 3, 1, 19)
    for _ in range(120):
        moment += timedelta(seconds=round(generator.expovariate(1 / 30)))
        print(f"{moment.isoformat()},viewer-{generator.randint(1, 40)},{generator.choices(clips, popularity)[0]}")


def drifting() -> None:
    """Twenty requests a second. A clip comes out every second, and its appeal halves every minute."""
    generator, half_life, requests, rate = random.Random(1), 60, 8000, 20
    alive = 6 * half_life
    appeal = [generator.lognormvariate(0, 1) for _ in range(alive + 2 * requests // rate)]
    now = 0.0
    for _ in range(requests):
        now += generator.expovariate(rate)
        clips = range(int(now), int(now) + alive)
        weights = [appeal[clip] * math.exp2((clip - clips[-1]) / half_life) for clip in clips]
        print(f"{now:.2f},v{generator.randint(1, 200)},c{generator.choices(clips, weights)[0]}")


print("time,user,file")
if sys.argv[1:] == ["drifting"]:
    drifting()
else:
    evening()
