"""Machine code on disk, with a copy of the package and one small kernel."""

import shutil
import subprocess
import sys

from tests.helpers import ROOT

SCRIPT = """
import resource, signal, sys
import numpy as np
from emulator.coding import extra
if sys.argv[1:]:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
print(extra.first(1), "compiled" if extra.first.stats.cache_misses else "loaded")
"""
KERNEL = (
    "from emulator.coding.jit import kernel\nfrom emulator.coding.other "
    "import step\nfirst = kernel(lambda x: step(x))\n"
)
HELPER = "from emulator.coding.jit import helper\nstep = helper(lambda x: x + {})\n"


def test_a_stale_damaged_full_or_unusable_cache_costs_only_a_recompile(tmp_path):
    coding = tmp_path / "emulator/coding"
    shutil.copytree(ROOT / "emulator", tmp_path / "emulator", ignore=shutil.ignore_patterns("__pycache__"))
    (coding / "extra.py").write_text(KERNEL)
    (coding / "other.py").write_text(HELPER.format(1))

    def call(*arguments):
        command = [sys.executable, "-B", "-c", SCRIPT, *arguments]
        return subprocess.run(command, cwd=tmp_path, env={}, capture_output=True, text=True, check=True).stdout.split()

    assert [call(), call()] == [["2", "compiled"], ["2", "loaded"]]
    (coding / "other.py").write_text(HELPER.format(2))
    assert call() == ["3", "compiled"]
    (stored,) = coding.glob("__pycache__/extra.*.nbc")
    code = stored.read_bytes()
    stored.write_bytes(code[:2000] + bytes(50) + code[2050:])
    assert call("with no room to write") == ["3", "compiled"]
    stored.unlink()
    stored.mkdir()  # neither readable nor replaceable, even for root
    assert call() == ["3", "compiled"]
