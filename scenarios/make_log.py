"""Prints the made-up log that replay.toml replays: python make_log.py > requests.csv"""

import random
from datetime import datetime, timedelta

generator = random.Random(1)
clips = [f"clip-{letter}" for letter in "abcdefghijkl"]
popularity = [1 / rank for rank in range(1, len(clips) + 1)]
moment = datetime(2025, 3, 1, 19)

print("time,user,file")
for _ in range(120):
    moment += timedelta(seconds=round(generator.expovariate(1 / 30)))
    print(f"{moment.isoformat()},viewer-{generator.randint(1, 40)},{generator.choices(clips, popularity)[0]}")
