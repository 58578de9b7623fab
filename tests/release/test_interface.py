"""What a program written against a release may rely on. Each `interface.json` was recorded from one, and stays."""

import inspect
import json
from functools import reduce
from hashlib import sha256

import pytest

import emulator
from emulator import Scenario, compare, sweep
from tests.helpers import ROOT, SCENARIOS

RELEASES = {
    commit: json.loads((ROOT / "tests/stored" / folder / "interface.json").read_text())
    for commit, folder in {"733c7ba": "format-1", "141fea6": "release-141fea6", "38715fd": "release-38715fd"}.items()
}


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


def each_of(part):
    return [
        pytest.param(*item, id=f"{commit}-{item[0]}") for commit, own in RELEASES.items() for item in own[part].items()
    ]


def test_the_names_are_there(release):
    assert set(release["names"]) <= set(emulator.__all__)
    assert all(getattr(emulator, name) for name in release["names"])
    assert issubclass(emulator.InputError, ValueError)
    assert issubclass(emulator.RunError, RuntimeError)


@pytest.mark.parametrize(("name", "arguments"), each_of("calls"))
def test_a_call_keeps_its_arguments_and_needs_no_new_one(name, arguments):
    now = inspect.signature(reduce(getattr, name.split("."), emulator)).parameters
    for position, (argument, kind, optional) in enumerate(arguments):
        assert now[argument].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[position] == argument
        assert not optional or now[argument].default is not inspect.Parameter.empty
    released = [argument for argument, _, _ in arguments]
    assert all(each.default is not each.empty for each in now.values() if each.name not in released)


@pytest.mark.parametrize(("command", "flags"), each_of("flags"))
def test_a_command_keeps_its_flags(ccemu, capsys, command, flags):
    with pytest.raises(SystemExit):
        ccemu(command, "--help")
    assert set(flags) <= set(capsys.readouterr().out.replace(",", " ").split())


def test_the_keys_keep_their_defaults(release):
    assert release["keys"].items() <= Scenario().to_dict().items()


@pytest.mark.slow
def test_results_keep_their_attributes(tmp_path):
    scenario = Scenario(file_size=100, mode="count")
    report = emulator.run(scenario)
    results = {
        "report": report,
        "request": report.requests[0],
        "comparison": compare(scenario, "gbc", repeats=1),
        "sweep": sweep(scenario, {"memory": [1]}, out=tmp_path),
    }
    for own in RELEASES.values():
        for kind, names in own.get("attributes", {}).items():
            assert set(names) <= set(dir(results[kind]))


def test_theory_and_array_keep_their_fields_and_values(ccemu, release):
    def holds(released, now):
        return all(holds(v, now[k]) for k, v in released.items()) if isinstance(released, dict) else released == now

    assert holds(release["theory"], json.loads(ccemu("theory", "-N", 4, "-K", 7, "-M", 0.45, "--json").out))
    assert holds(release.get("array", {}), json.loads(ccemu("array", "-K", 6, "-M", 2, "--json").out))


@pytest.mark.many_cases(keep_every=3)
@pytest.mark.parametrize(
    "case",
    [case for own in RELEASES.values() for case in own["runs"]],
    ids=lambda case: "{scheme}-{file_size}".format(**case["keys"]),
)
def test_a_seeded_scenario_sends_what_it_did(case, tmp_path):
    keys = case["keys"] | ({"trace": SCENARIOS / "requests.csv"} if "trace" in case["keys"] else {})
    counts = emulator.run(Scenario(mode="inline", **keys), out=tmp_path if "broadcast" in case else None).bytes
    assert (counts.payload, counts.placement, counts.uncoded) == (case["payload"], case["placement"], case["uncoded"])
    if "broadcast" in case:
        assert sha256((tmp_path / "broadcast.bin").read_bytes()).hexdigest() == case["broadcast"]
