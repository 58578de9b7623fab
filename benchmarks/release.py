"""Earlier releases, installed from this repository's history beside the present code, with the same libraries."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import Command

FIRST, LATEST = "733c7ba", "141fea6"
_ROOT = Path(__file__).parent.parent


def released(commit: str) -> Command:
    """Its `ccemu`."""
    home = _ROOT / "build" / f"release-{commit}"
    if not (home / "emulator").is_dir():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.run(["git", "-C", _ROOT, "archive", commit], capture_output=True, check=False)
            if archive.returncode:
                sys.exit(f"The benchmarks need the commit {commit}; run them in a full clone.")
            subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
            subprocess.run(
                [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", home, source], check=True
            )
    return ("env", f"PYTHONPATH={home}", sys.executable, "-P", "-m", "emulator")
