"""The logs that the benchmarks replay."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from emulator.kernels.arrays import Array

_RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
_CHUNK = 1 << 16


def _zipf(generator: np.random.Generator, files: int, rows: int) -> Array:
    weights = np.arange(1, files + 1) ** -0.8
    return generator.choice(files, rows, p=weights / weights.sum())


def _written(path: Path, times: Array, users: Array, files: Array, spell: Callable[[float], str]) -> Path:
    with path.open("w") as log:
        log.write("time,user,file\n")
        for first in range(0, len(times), _CHUNK):  # or this process's memory would count into that of the runs
            rows = zip(*(column[first : first + _CHUNK].tolist() for column in (times, users, files)), strict=True)
            log.writelines(f"{spell(at)},u{user},f{file}\n" for at, user, file in rows)
    return path


def steady(
    folder: str, rows: int, files: int = 1000, rate: float = 10, spell: Callable[[float], str] = "{:.6f}".format
) -> Path:
    """From 50 clients, under Zipf 0.8."""
    generator = np.random.default_rng(0)
    times, users = np.cumsum(generator.exponential(1 / rate, rows)), generator.integers(0, 50, rows)
    return _written(Path(folder, f"{rows}-{files}.csv"), times, users, _zipf(generator, files, rows), spell)


def fading(folder: str, rows: int) -> Path:
    """About so many rows, 50 a second from 20 clients. A file is born every second and fades within 200 s."""
    generator, rate, life = np.random.default_rng(0), 50, 200
    span = rows / rate
    born = generator.uniform(-4 * life, span, int(span + 4 * life))
    appeal = np.minimum(1 + generator.pareto(1.5, len(born)), 200)
    files = np.repeat(np.arange(len(born)), generator.poisson(rate * appeal / appeal.mean()))
    times = born[files] + generator.exponential(life, len(files))
    order = np.argsort(times)
    order = order[(times[order] >= 0) & (times[order] < span)]
    users = generator.integers(0, 20, len(order))
    return _written(Path(folder, "fading.csv"), times[order], users, files[order], "{:.6f}".format)


def records(folder: str, rows: int, size: int) -> Path:
    """In libCacheSim's oracleGeneral format: one a second, for 1,000 files under Zipf 0.8."""
    log, path = np.zeros(rows, _RECORD), Path(folder, "records.oracleGeneral")
    log["time"], log["size"], log["next"] = np.arange(rows), size, -1
    log["id"] = 1 + _zipf(np.random.default_rng(0), 1000, rows)
    log.tofile(path)
    return path


def cabin(folder: str, hours: int) -> Path:
    """200 seats watch 300 films of 100 minutes at 5 Mbit/s, with breaks of half an hour. Three in ten give up early."""
    generator, seats, length, turns = np.random.default_rng(0), 200, 6000, 4 * hours
    gives_up = generator.random((seats, turns)) < 0.3
    watched = np.where(gives_up, np.ceil(generator.exponential(300, gives_up.shape)).clip(max=length), length)
    spent = watched + generator.exponential(1800, watched.shape)
    starts = generator.uniform(0, length, (seats, 1)) + np.cumsum(spent, axis=1) - spent
    users, turn = np.nonzero(starts < 3600 * hours)
    rows = sorted(zip(starts[users, turn], users, _zipf(generator, 300, len(users)), watched[users, turn], strict=True))
    path = Path(folder, f"cabin-{hours}.csv")
    lines = (f"{at:.3f},u{user},f{film},{length * 625_000},{seconds:.0f}\n" for at, user, film, seconds in rows)
    path.write_text("time,user,file,size,watched\n" + "".join(lines))
    return path
