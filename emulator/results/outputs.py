"""What a run keeps in its output folder."""

from pathlib import Path

from emulator.client.buffer import played_name
from emulator.errors import InputError
from emulator.links.simulated.wiring import Wiring
from emulator.plan.designs.base import SchemeDesign
from emulator.plan.setup import Prepared
from emulator.results import journal
from emulator.results.folder import OutputFolder
from emulator.storage.run_files import CAPTURE, PAGE, REPORT, cache_name, file_name, link_name


def node_name(node: int, wiring: Wiring) -> str:
    return f"caches/mirror-{node + 1}.bin" if wiring.mirrors else cache_name(node, shared=True)


def _array_names(design: SchemeDesign) -> dict[int, str]:
    arrays = [layer for layer, each in enumerate(design.layers) if each.array]
    return {layer: f"arrays/array-{number}.csv" for number, layer in enumerate(arrays, 1)}


def claim_for_run(folder: OutputFolder, prepared: Prepared) -> None:
    """Make sure, before any work is done, that nothing of the user's is in the way."""
    (files, design, *_), workload = prepared.setup, prepared.workload
    if files.folder and folder.path.resolve().is_relative_to(Path(files.folder).resolve()):
        raise InputError(f"out: {folder.path} is inside the library, and would join it; choose another --out")
    names = [REPORT, PAGE, *_array_names(design).values()]
    if workload is None:
        names += [CAPTURE, journal.NAME]
    elif prepared.scenario.mode != "count":
        pairs = set(zip(workload.users.tolist(), workload.files.tolist(), strict=True))
        names += [CAPTURE, *{cache_name(int(workload.caches[user]), design.shared) for user, _ in pairs}]
        names += (
            _played_names(prepared) if design.video else [file_name(user, files.names[file]) for user, file in pairs]
        )
        wiring = prepared.setup.topology.wiring
        names += [*(node_name(node, wiring) for node in range(wiring.caches)), *map(link_name, range(wiring.mirrors))]
    folder.claim(names)


def _played_names(prepared: Prepared) -> set[str]:
    design, workload, titles = prepared.setup.viewing, prepared.workload, prepared.setup.catalogue.names
    assert design is not None and workload is not None and workload.watched is not None
    assert workload.skipped is not None
    stretches = (map(design.video.segments_in, each.tolist()) for each in (workload.skipped, workload.watched))
    return {
        file_name(user, played_name(titles[title], first, played, design.segments.counts[title]))
        for user, title, first, played in zip(workload.users.tolist(), workload.files.tolist(), *stretches, strict=True)
    }


def write_arrays(folder: OutputFolder, design: SchemeDesign) -> None:
    for layer, name in _array_names(design).items():
        folder.write(name, design.array(layer).to_csv())
