"""What a run keeps in its output folder."""

from collections.abc import Iterable
from pathlib import Path

from emulator.errors import InputError
from emulator.plan.setup import Setup
from emulator.results.folder import OutputFolder


def claim_for_run(folder: OutputFolder, setup: Setup, names: Iterable[str]) -> None:
    library = setup.catalogue.folder
    if library and folder.path.resolve().is_relative_to(Path(library).resolve()):
        raise InputError(f"out: {folder.path} is inside the library, and would join it; choose another --out")
    folder.claim(["report.json", "report.html", "broadcast.bin", *names])
