"""Small systems on each network, and running one with files that its pieces divide."""

from math import lcm

from emulator import Scenario
from emulator.plan.prepare import prepare
from tests.helpers import verified

# Each has six users and six files.
NETWORKS = {
    "ring": {"network": "ring:2"},
    "odd ring": {"network": "ring:4"},
    "subsets": {"network": "subsets:2", "caches": 4},
    "d2d": {"network": "d2d"},
    "forwarding": {"network": "mirrors:3"},
    "mirrors": {"network": "mirrors:3", "mirror_memory": "5/2"},
    "antennas": {"network": "antennas:4"},
    "speeds": {"bandwidth": [1e6, 4e6, 4e6, 2e6, 8e6, 1e6]},
}
SIX = {"files": 6, "users": 6, "scheme": "man", "memory": 1, "file_size": 3000}


def whole_pieces(**keys):
    layers = prepare(Scenario(mode="count", **keys)).setup.design.layers
    return lcm(*((layer.pieces / layer.share).numerator for layer in layers if layer.share))


def exact(**keys):
    """On real bytes, with no padding."""
    report = verified(**keys | {"file_size": whole_pieces(**keys)})
    assert report.bytes.largest_cache <= report.scenario.memory * report.file_size
    return report


def array_file(folder, rows):
    (folder / "array.txt").write_text(rows.replace(";", "\n"))
    return f"pda:{folder / 'array.txt'}"
