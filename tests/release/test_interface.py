"""What a program written against the first release may rely on. `interface.json` was recorded from it, and stays."""

import inspect
import json
from functools import reduce

import pytest

import emulator
from emulator import Scenario
from tests.helpers import ROOT, SCENARIOS, inline

RELEASED = json.loads((ROOT / "tests/stored/format-1/interface.json").read_text())


def test_the_names_are_there():
    assert set(RELEASED["names"]) <= set(emulator.__all__)
    assert all(getattr(emulator, name) for name in RELEASED["names"])
    assert issubclass(emulator.InputError, ValueError)
    assert issubclass(emulator.RunError, RuntimeError)


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_call_keeps_its_arguments_and_needs_no_new_one(name):
    now = inspect.signature(reduce(getattr, name.split("."), emulator)).parameters
    for position, (argument, kind, optional) in enumerate(RELEASED["calls"][name]):
        assert now[argument].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[position] == argument
        assert not optional or now[argument].default is not inspect.Parameter.empty
    released = [argument for argument, _, _ in RELEASED["calls"][name]]
    assert all(each.default is not each.empty for each in now.values() if each.name not in released)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_flags(ccemu, capsys, command):
    with pytest.raises(SystemExit):
        ccemu(command, "--help")
    assert set(RELEASED["flags"][command]) <= set(capsys.readouterr().out.replace(",", " ").split())


def test_the_keys_keep_their_defaults():
    assert RELEASED["keys"].items() <= Scenario().to_dict().items()


def test_theory_keeps_its_fields_and_values(ccemu):
    def holds(released, now):
        return all(holds(v, now[k]) for k, v in released.items()) if isinstance(released, dict) else released == now

    assert holds(RELEASED["theory"], json.loads(ccemu("theory", "-N", 4, "-K", 7, "-M", 0.45, "--json").out))


@pytest.mark.parametrize("case", RELEASED["runs"], ids=lambda case: "{scheme}-{file_size}".format(**case["keys"]))
def test_a_seeded_scenario_sends_what_it_did(case):
    keys = case["keys"] | ({"trace": SCENARIOS / "requests.csv"} if "trace" in case["keys"] else {})
    counts = inline(**keys).bytes
    assert (counts.payload, counts.placement, counts.uncoded) == (case["payload"], case["placement"], case["uncoded"])
