"""`weighted` against the two schemes that it lies between. The larger grid is in the manual."""

import pytest

from tests import made_up_logs
from tests.helpers import as_csv, counted, verified


def mean_payloads(schemes, seeds, **keys):
    return [sum(counted(scheme=each, seed=seed, **keys).bytes.payload for seed in range(seeds)) for each in schemes]


@pytest.mark.parametrize(("exponent", "most"), [(0.6, 0.51), (1.2, 0.91), (1.6, 1.02)])
def test_it_beats_popular_by_the_published_margins(exponent, most):
    keys = {"files": 1000, "users": 60, "memory": 100, "pieces": 512, "file_size": "512 KiB"}
    weighted, popular = mean_payloads(["weighted", "popular"], 4, demands=f"zipf:{exponent}", **keys)
    assert weighted <= most * popular


@pytest.mark.parametrize(
    "keys", [{"users": 12, "demands": "uniform"}, {"users": 150, "demands": "zipf:1", "arrival_rate": 4}], ids=str
)
def test_it_is_no_worse_than_the_better_of_its_two_ends(keys):
    system = {"files": 40, "memory": 8, "pieces": 64, "file_size": "64 KiB"}
    weighted, *ends = mean_payloads(["weighted", "popular", "adaptive"], 3, **system, **keys)
    assert weighted <= 1.03 * min(ends)


@pytest.mark.parametrize("seed", [1, 2])
def test_it_is_at_most_3_percent_behind_popular_where_a_few_large_files_make_the_traffic(log, seed):
    rows = made_up_logs.with_unequal_sizes(made_up_logs.steady(seed, 1500, files=150, rate=0.02), 10**6, sigma=2)
    keys = log(as_csv(rows)) | {"file_size": "log", "caches": 10, "max_wait": 60, "warmup": "30%", "memory": "55%"}
    weighted, popular = (counted(**keys | {"scheme": each, "pieces": 32}) for each in ("weighted", "popular"))
    assert weighted.bytes.wire <= 1.03 * popular.bytes.wire


def test_it_says_what_it_chose_and_keeps_within_its_cache():
    report = verified(scheme="weighted", files=60, users=12, memory=6, demands="zipf:1", file_size=6400, pieces=64)
    assert 6 <= report.tuning.cut <= 60
    assert 0.99 * 6 * 6400 <= report.bytes.largest_cache <= 6 * 6400
