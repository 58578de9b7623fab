"""The first release, installed from this repository's history beside the present code, with the same libraries."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import Command

RELEASE = "733c7ba"
_ROOT = Path(__file__).parent.parent


def released() -> Command:
    """Its `ccemu`."""
    home = _ROOT / "build" / f"release-{RELEASE}"
    if not (home / "emulator").is_dir():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.run(["git", "-C", _ROOT, "archive", RELEASE], capture_output=True, check=False)
            if archive.returncode:
                sys.exit(f"The benchmarks need the commit {RELEASE}; run them in a full clone.")
            subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
            subprocess.run(
                [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", home, source], check=True
            )
    return ("env", f"PYTHONPATH={home}", sys.executable, "-P", "-m", "emulator")
