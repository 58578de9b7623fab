"""What ccemu is measured against: earlier releases, and libCacheSim. Each has an environment of its own in build/."""

import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from benchmarks.measuring import Command

FIRST, SECOND, LATEST = "733c7ba", "141fea6", "38715fd"
_ROOT = Path(__file__).parent.parent
_LIBCACHESIM = "libcachesim==0.3.5"
# A release gets the present versions of these, so that only ccemu differs.
_BEARING_ON_SPEED = ("numpy", "numba", "msgpack", "uvloop", "blake3")


def released(commit: str) -> Command:
    """Its `ccemu`, installed from this repository's history."""
    with tempfile.TemporaryDirectory() as source:
        archive = subprocess.run(["git", "-C", _ROOT, "archive", commit], capture_output=True, check=False)
        if archive.returncode:
            sys.exit(f"The benchmarks need the commit {commit}; run them in a full clone.")
        subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
        python = _python_with(commit, source, *(f"{name}=={version(name)}" for name in _BEARING_ON_SPEED))
    return python, "-P", "-m", "emulator"


def libcachesim(trace: Path, cache_bytes: int) -> Command:
    return _python_with("libcachesim", _LIBCACHESIM), Path(__file__).with_name("six_policies.py"), trace, cache_bytes


def _python_with(name: str, *requirements: str) -> Path:
    home = _ROOT / "build" / f"environment-{name}"
    if not (home / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", home], check=True)
        if subprocess.run([home / "bin/pip", "install", "--quiet", *requirements], check=False).returncode:
            sys.exit(f"The benchmarks could not install {name}.")
        (home / "installed").touch()
    return home / "bin/python"
