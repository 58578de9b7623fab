"""import-linter cannot see what a registry imports by name. These tests add those imports, and apply its rules."""

import re
import tomllib
from itertools import product
from pkgutil import resolve_name

import grimp
import pytest

from emulator.formulas.networks.registry import CACHING_MIRRORS, NETWORKS
from emulator.formulas.registry import SCHEMES, construction_of, design_of
from emulator.rivals.registry import RIVALS, counter_of
from emulator.scheduling.registry import POLICIES
from tests.helpers import ROOT

CONTRACTS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text()
    for path in ROOT.glob("emulator/**/*.py")
}


def loaded_by():
    """Return all that each loader can import. A name that leads nowhere fails here."""
    counters = [counter_of(name, on_network) for name in RIVALS for on_network in (False, True)]
    networks = [*NETWORKS.values(), CACHING_MIRRORS]
    return {
        "design_of": [design_of(name) for name in SCHEMES],
        "construction_of": [construction_of(name) for name, entry in SCHEMES.items() if entry.construction],
        "counter_of": list(filter(None, counters)),
        "topology_class_of": [resolve_name(f"emulator.topologies.{entry.topology}") for entry in networks],
        "policy_for": [resolve_name(f"emulator.scheduling.{module}:{name}") for module, name in POLICIES.items()],
    }


@pytest.fixture
def graph():
    """Whoever calls a loader is taken to import all that it can load."""
    built = grimp.build_graph("emulator", cache_dir=None)
    for loader, loaded in loaded_by().items():
        callers = [name for name, text in SOURCES.items() if f"{loader}(" in text and f"def {loader}(" not in text]
        assert callers, loader
        for caller in callers:
            for each in loaded:
                built.add_import(importer=caller, imported=each.__module__)
    return built


def broken_contracts(graph):
    broken = []
    for contract in CONTRACTS:
        if contract["type"] == "layers":
            layers = [set(layer.split(" | ")) for layer in contract["layers"]]
            found = graph.find_illegal_dependencies_for_layers(layers, containers={"emulator"})
        else:
            pairs = product(contract.get("source_modules", ()), contract.get("forbidden_modules", ()))
            found = [pair for pair in pairs if graph.chain_exists(*pair, as_packages=True)]
        if found:
            broken.append(contract["name"])
    return broken


def test_what_the_registries_import_keeps_to_the_contracts(graph):
    assert broken_contracts(graph) == []


@pytest.mark.parametrize("target", ["server.server", "scheduling.deadline", "schemes.gbc"])
def test_a_user_who_could_reach_the_server_a_policy_or_a_scheme_breaks_a_contract(graph, target):
    graph.add_import(importer="emulator.client.user", imported=f"emulator.{target}")
    assert "A user has no path to the server, the policies or the schemes" in broken_contracts(graph)


def test_nothing_else_imports_by_name():
    """The package's names load on first use, and a child process is told its main function."""
    by_name = {name for name, text in SOURCES.items() if re.search(r"(resolve_name|import_module|__import__)\(", text)}
    registries = {f"emulator.{folder}.registry" for folder in ("formulas", "formulas.networks", "rivals", "scheduling")}
    assert by_name == {"emulator", "emulator.links.child", *registries}
