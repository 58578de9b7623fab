"""`check`: every demand by rank, and the rates beside the bounds."""

import json
import runpy
import shlex
from collections import Counter
from fractions import Fraction
from itertools import product

import pytest

from emulator import InputError, Scenario, Scheme, check, theory
from emulator.theory.sample import sample_of
from emulator.topologies.antennas import AntennasTopology
from emulator.topologies.d2d import DeviceToDeviceTopology
from emulator.topologies.mirrors import _TwoHops
from tests import formulas, linear
from tests.helpers import SCENARIOS, counted, inline

EXAMPLES = runpy.run_path(str(SCENARIOS / "coded_caches.py"))
PAIR = """
from fractions import Fraction
from emulator import Scheme

class Pair(Scheme):
    def pieces(self):
        return ["a", "b"]
    def cache(self, user):
        return [(file, "ab"[user - 1]) for file in (1, 2)]
    def packets(self, demands):
        return [[(demands[1], "b"), (demands[2], "a")]]

class Almost(Pair):
    def packets(self, demands):
        return [[(2, "b")]] if demands == {1: 2, 2: 1} else super().packets(demands)

class Boastful(Pair):
    def rate(self, demands):
        return 0.5 if demands[1] == demands[2] else Fraction(1, 4)

class Raises(Pair):
    def packets(self, demands):
        return {(1, 1): [], (1, 2): []}[tuple(demands.values())]
"""
SMALL = ("-N", 2, "-K", 2, "-M", 1)


@pytest.fixture
def mine(ccemu, tmp_path):
    (tmp_path / "my file.py").write_text(PAIR)
    return lambda command, name, *more: ccemu(command, "--scheme", f"my file.py:{name}", *SMALL, *more)


def every_demand(files, users):
    return list(product(range(1, files + 1), repeat=users))


@pytest.mark.parametrize("scheme", ["uncoded", "man", "wtp", "yma", "cfl", "ag", "gomez", "gbc"])
def test_every_centralized_scheme_passes_at_every_corner(scheme):
    for files, users in product(range(1, 5), repeat=2):
        if scheme in ("cfl", "ag", "gomez") and files > users:
            continue
        for memory in formulas.corners(scheme, files, users, 1):
            found = check(Scenario(scheme=scheme, files=files, users=users, memory=memory))
            assert (found.ok, found.exhaustive, found.demands, found.wrong_formula) == (True, True, files**users, None)
            rates = {e: formulas.corners(scheme, files, users, e)[memory][1] for e in range(1, min(files, users) + 1)}
            assert {each.distinct: each.worst_rate for each in found.by_distinct} == rates, (files, users, memory)
            mean = sum(rates[len(set(each))] for each in every_demand(files, users)) / Fraction(files**users)
            assert found.average_rate == mean == theory.rate(scheme, files, users, memory, "uniform")
            assert found.worst_rate == max(rates.values()) == rates[len(set(found.worst_demands))]
            assert found.worst.lower_bound <= found.worst.built_in_rate <= found.worst_rate
            assert found.average.lower_bound <= found.average.built_in_rate <= found.average_rate


@pytest.mark.parametrize("scheme", ["arrays", "best", "cfl+man"])
def test_the_schemes_that_choose_pass_at_and_between_corners(scheme):
    for files, users in product(range(1, 5), repeat=2):
        corners = {
            m for each in ("man", "ag", "gomez") if files <= users for m in formulas.corners(each, files, users, 1)
        }
        for memory in {*corners, *(Fraction(t * files, users) for t in range(users)), Fraction(2 * files, 7)}:
            if files <= users or "+" not in scheme:
                found = check(Scenario(scheme=scheme, files=files, users=users, memory=memory))
                assert found.ok and found.exhaustive and not found.wrong_formula, (files, users, memory)


def test_the_mean_of_yma_is_optimal(ccemu):
    found = json.loads(ccemu("check", "--scheme", "yma", "-N", 3, "-K", 3, "-M", 1, "--json").out)
    assert (found["ok"], found["demands"], found["exhaustive"], found["failure"]) == (True, 27, True, None)
    assert (found["worst_rate"], found["average_rate"], found["exact"]["average_rate"]) == (1, 26 / 27, "26/27")
    assert found["worst"]["optimality"] == found["average"]["optimality"] == "optimal"
    assert [each["demands"] for each in found["by_distinct"]] == [3, 18, 6]


def test_a_class_that_fails_on_one_demand_is_caught_and_the_command_shows_it(mine, ccemu):
    assert mine("run", "Almost").status == 0
    result = mine("check", "Almost", "--json")
    found = json.loads(result.out)
    failure = found["failure"]
    assert (result.status, found["ok"], found["demands"], found["worst_rate"]) == (1, False, 4, None)
    assert (failure["demands"], failure["user"], failure["piece"], failure["failing"]) == ([2, 1], 2, "W[1,a]", 1)
    assert failure["command"] in mine("check", "Almost").out
    shown = ccemu(*shlex.split(failure["command"])[1:])
    assert shown.status == 1
    assert "user 2 cannot decode piece W[1,a]" in shown.out and "W[1,a] cannot be decoded" in shown.out


def test_a_fault_in_a_piece_that_short_files_leave_empty_is_found(ccemu, tmp_path):
    class Forgetful(Scheme):
        def pieces(self):
            return 6

        def cache(self, user):
            return []

        def packets(self, demands):
            return [(demands[1], piece) for piece in range(1, 6)]

    keys = {"scheme": Forgetful, "files": 1, "users": 1, "memory": 0, "file_size": 5}
    assert inline(**keys).ok
    failure = check(Scenario(**keys)).failure
    assert failure.piece == "W[1,6]" and "--file-size 6" in failure.command


def test_a_formula_that_differs_from_the_packets_is_named(mine):
    found = json.loads(mine("check", "Boastful", "--json").out)
    assert (found["ok"], found["worst_rate"]) == (True, 0.5)
    assert found["wrong_formula"] == {"demands": [1, 2], "formula": 0.25, "counted": 0.5, "differing": 2}
    assert "it gives 1/4, and the packets take 1/2" in mine("check", "Boastful").out
    report = mine("run", "Boastful").out
    assert "Finite pieces" not in report and "gives 1/4 for these demands" in report and "below 1/2" in report
    assert "differs" not in mine("run", "Boastful", "--demands", "1,1").out
    listed = mine("theory", "Boastful").out
    assert "optimal" not in next(line for line in listed.splitlines() if line.startswith("Boastful"))
    assert "Unchecked" in listed


def test_a_cache_that_whole_pieces_take_over_m_is_judged_at_its_real_size(mine):
    found = json.loads(mine("check", "Pair", "-M", "3/4", "--json").out)
    assert (found["memory"], found["worst"]["lower_bound"]) == (1, 0.5)
    assert "over M = 3/4" in found["notes"][0]


@pytest.mark.parametrize("seed", range(24))
def test_rank_a_real_run_and_an_independent_count_agree_on_random_classes(seed):
    files, users, pieces, memory = 2 + seed % 2, 2, 2 + seed % 3, 1
    kind = linear.random_class(seed, files, pieces, memory)
    own, faults = kind(files, users, memory), []
    for demands in every_demand(files, users):
        lacking = [linear.lacking(own, user, demands) for user in (1, 2)]
        faults += [(demands, user, "W[{},{}]".format(*each[0])) for user, each in enumerate(lacking, 1) if each][:1]
        report = inline(scheme=kind, files=files, memory=memory, demands=demands, file_size=pieces * 33 - seed % 2)
        assert [request.status == "verified" for request in report.requests] == [not each for each in lacking]
    found = check(Scenario(scheme=kind, files=files, users=users, memory=memory))
    assert found.ok == (not faults)
    assert not faults or (found.failure[:3], found.failure.failing) == (faults[0], len(faults))


@pytest.mark.parametrize(
    "keys",
    [
        {"network": "ring:2", "users": 5, "memory": "2/5"},
        {"network": "ring:3", "users": 5, "memory": "2/5", "scheme": "best"},
        {"network": "ring:2", "users": 4, "memory": "1/2", "scheme": "uncoded"},
        {"network": "subsets:2", "caches": 3, "memory": "1/2"},
        {"network": "d2d", "users": 4, "memory": 1},
        {"network": "antennas:2", "users": 4, "memory": "1/2"},
        {"network": "antennas:2", "users": 3, "memory": 0, "scheme": "uncoded"},
        {"network": "mirrors:2", "users": 4, "memory": "1/4", "scheme": "cfl"},
        {"network": "mirrors:2", "users": 4, "memory": 1, "mirror_memory": 1},
        {"network": "d2d", "scheme": f"pda:{SCENARIOS / 'array.csv'}"},
        {"scheme": "yma", "caches": (2, 1, 1), "memory": "2/3"},
        {"scheme": "gbc", "bandwidth": "1Mbit/s,2Mbit/s,4Mbit/s"},
        {"scheme": "gbd", "users": 3, "memory": 1, "pieces": 60},
        {"scheme": "dec-wtp", "users": 4, "memory": "1/2", "pieces": 60},
        {"scheme": "adaptive", "memory": ("1/2", 1, 1), "pieces": 60, "policy": "batch"},
        {"scheme": "popular", "users": 3, "memory": "1/2", "popularity": "zipf:1"},
    ],
    ids=lambda keys: " ".join(map(str, keys.values()))[:40],
)
def test_on_any_network_the_rates_are_those_of_runs(keys):
    keys = {"files": 2, "file_size": 7200} | keys
    found = check(Scenario(**keys))
    reports = [counted(**keys, demands=each) for each in every_demand(2, found.scenario.users)]
    rates = [each.rate.measured for each in reports]
    assert found.ok and found.exhaustive and not found.wrong_formula
    assert (found.worst_rate, found.average_rate) == (max(rates), sum(rates) / len(rates))
    mirrors = [link.rate for each in reports for link in each.links if link.name.startswith("mirror")]
    assert found.mirror_rate == max(mirrors, default=None)
    assert (found.worst.bound is None) == bool(keys.keys() & {"network", "caches"} or keys["scheme"] == "adaptive")
    if "network" in keys:
        where = {key: keys.get(key) for key in ("network", "caches", "mirror_memory")}
        scheme = keys.get("scheme", "man")
        assert found.average_rate == theory.rate(
            scheme, 2, found.scenario.users, keys.get("memory"), "uniform", **where
        )
        assert found.worst.built_in_rate <= found.worst_rate


def test_a_sender_a_beam_or_a_mirror_that_cannot_work_fails(monkeypatch):
    def spoil(owner, method, change):
        honest = getattr(owner, method)
        monkeypatch.setattr(owner, method, lambda *arguments: change(honest(*arguments)))

    def other_senders(built):
        spoil(built, "deliver", lambda plan: setattr(plan, "senders", (plan.senders + 1) % 4) or plan)
        return built

    spoil(DeviceToDeviceTopology, "shared_out", other_senders)
    spoil(AntennasTopology, "_beamed", lambda plan: plan.beams[:, 1:].fill(0) or plan)
    spoil(_TwoHops, "deliver", lambda plan: type(plan)(plan.xors.none()))
    for keys in ({"network": "d2d"}, {"network": "antennas:2"}, {"network": "mirrors:2", "mirror_memory": 2}):
        assert not check(Scenario(files=4, users=4, memory=2, **keys)).ok, keys


def test_a_sample_is_seeded_covers_each_pattern_and_is_no_proof(ccemu):
    def sizes(demands):
        return tuple(sorted(Counter(demands).values()))

    def grouping(demands):
        return tuple(map(demands.index, demands))

    # There are 203 groupings of 6 users, and 77 partitions of 12.
    assert len(set(map(grouping, sample_of(6, 6, 300, 0).listed))) == 203
    assert len(set(map(sizes, sample_of(12, 12, 300, 0).listed))) == 77
    assert {len(set(each)) for each in sample_of(40, 60, 50, 0).listed} == set(range(1, 41))
    assert sample_of(9, 9, 99, 1) == sample_of(9, 9, 99, 1) != sample_of(9, 9, 99, 2)
    words = ("check", "--scheme", "yma", "-N", 9, "-K", 9, "-M", 1, "--max-demands", 60)
    found, text = json.loads(ccemu(*words, "--json").out), ccemu(*words).out
    assert (found["ok"], found["exhaustive"], found["demands"], found["worst_rate"]) == (True, False, 60, 4)
    assert found["exact"]["average_rate"] == str(theory.rate("yma", 9, 9, 1, "uniform"))
    assert "no proof" in text and "optimal" not in text


def test_a_samples_mean_is_not_swayed_by_the_patterns_that_it_covers():
    class Wasteful(Scheme):
        def pieces(self):
            return 1

        def cache(self, user):
            return []

        def packets(self, demands):
            return [(file, 1) for file in (1, 2)] + [(1, 1)] * max(Counter(demands.values()).values())

    exact = 2 + sum(formulas.choose(20, k) * max(k, 20 - k) for k in range(21)) / 2**20
    found = check(Scenario(scheme=Wasteful, files=2, users=20, memory=0), max_demands=1000)
    assert found.worst_rate == 22 and found.average_rate == pytest.approx(exact, abs=0.15)


def test_the_folder_has_a_table_and_a_figure_and_none_stays_beside_a_failure(mine, tmp_path):
    assert mine("check", "Pair", "--out", "out").status == 0
    names = {"check.json", "table.tex", "corners.csv", "tradeoff.png", "tradeoff.pdf"}
    assert {each.name for each in (tmp_path / "out").glob("[!.]*")} == names
    assert "Pair & $1/2$ (optimal)" in (tmp_path / "out/table.tex").read_text()
    assert "Pair (checked),1.0,0.5,0.5,optimal" in (tmp_path / "out/corners.csv").read_text()
    assert mine("check", "Almost", "--out", "out").status == 1
    assert [each.name for each in (tmp_path / "out").glob("[!.]*")] == ["check.json"]


def test_from_python():
    found = check(Scenario(scheme=EXAMPLES["Mixed"], files=2, users=4, memory="2/3"))
    assert found.worst.lower_bound < found.worst_rate == 1 < found.worst.built_in_rate
    assert "28/27" in str(found) in found._repr_html_()
    assert found.to_frame()["demands"].tolist() == [2, 14]
    assert "Mixed (checked)" in found.plot().get_legend_handles_labels()[1]
    assert check(SCENARIOS / "example-1.toml", max_demands=20).worst_rate == Fraction(12, 5)
    with pytest.raises(InputError, match="no rate"):
        check(Scenario(scheme=EXAMPLES["FirstTry"], files=2, users=4, memory="2/3")).to_latex()


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (("--scheme", "my file.py:Raises", *SMALL), "raised KeyError: (2, 1) (for demands 2,1)"),
        (("--scheme", "online"), "only a run"),
        (("--arrival-rate", 3), "arrival_rate: a check is for users who all ask at once"),
        (("--max-demands", "lots"), "max_demands"),
        (("-K", 1001), "stops at 1,000"),
        (("-N", 100, "-K", 1000), "too large to check by default"),
    ],
)
def test_what_cannot_be_checked_is_refused(mine, ccemu, words, complaint):
    result = ccemu("check", *words)
    assert result.status == 2 and complaint in result.complaint
