"""Machine code on disk, with small kernels in a folder that the package has never heard of."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.helpers import ROOT

SOURCES = {
    "constants.py": """
from typing import NamedTuple

STEP = 10
UNUSED = 1


class Pair(NamedTuple):
    left: int
    right: int
""",
    "helpers.py": """
from emulator.kernels.jit import helper
from new_folder import constants


@helper
def stepped(x):
    return x + constants.STEP


@helper
def halved(x):
    return x // 2
""",
    "kernels.py": """
from emulator.kernels.jit import kernel
from new_folder import helpers
from new_folder.helpers import stepped


@kernel
def first(pair):
    return 100 * stepped(pair.left)


@kernel
def second(x):
    return helpers.halved(x)
""",
}
CALL_BOTH = """
from new_folder.constants import Pair
from new_folder.kernels import first, second
print(first(Pair(left=1, right=2)), second(8))
print(*(each.__name__ for each in (first, second) if each.stats.cache_misses))
"""
NO_ROOM = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
"""
# Each of these takes away or changes a private part, as a later numba might, and leaves numba itself working.
OTHER_NUMBAS = {
    "no _reduce": "del compiler.CompileResult._reduce",
    "another _reduce": "compiler.CompileResult._reduce = lambda self, options: None",
}
CALLER = """

@kernel
def both(x):
    return second(x) + 1
"""


class Folder:
    def __init__(self, root):
        self.root, self.path = root, root / "new_folder"
        self.path.mkdir()
        for name, text in SOURCES.items():
            (self.path / name).write_text(text)

    def edit(self, name, old, new):
        text = (self.path / name).read_text()
        assert old in text
        (self.path / name).write_text(text.replace(old, new))

    def call(self, before="", **environment):
        """Return both kernels' results in a new process, and the names of those that had to be compiled."""
        command = [sys.executable, "-B", "-c", before + CALL_BOTH]
        done = subprocess.run(
            command,
            cwd=self.root,
            env={"PYTHONPATH": ROOT, "HOME": self.root} | environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        self.said = done.stderr
        return tuple(done.stdout.splitlines())


@pytest.fixture
def folder(tmp_path):
    made = Folder(tmp_path)
    assert made.call() == ("1100 4", "first second")
    return made


@pytest.mark.many_cases(keep_every=3)
@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (("kernels.py", "100 *", "200 *"), ("2200 4", "first")),
        (("helpers.py", "x + constants", "x - constants"), ("-900 4", "first")),
        (("helpers.py", "x // 2", "x // 4"), ("1100 2", "second")),
        (("constants.py", "STEP = 10", "STEP = 20"), ("2100 4", "first")),
        (("constants.py", "left: int\n    right: int", "right: int\n    left: int"), ("1100 4", "first")),
    ],
    ids=["the kernel", "a helper", "a helper by its module", "a helper's constant", "the order of fields"],
)
def test_an_edit_gives_the_new_result_and_recompiles_only_the_kernel_that_it_reaches(folder, edit, expected):
    folder.edit(*edit)
    assert folder.call() == expected


def test_an_edit_that_no_kernel_reaches_recompiles_nothing(folder):
    folder.edit("constants.py", "UNUSED = 1", "UNUSED = 2")
    folder.edit("helpers.py", "@helper", "# This comment moves the lines.\n@helper")
    assert folder.call() == ("1100 4", "")


def test_a_recursion_that_numba_could_not_load_is_compiled_each_time(folder):
    """The function is compiled for an integer first, and then calls its own version for a float."""
    folder.edit("helpers.py", "import helper", "import helper, inner")
    folder.edit("helpers.py", "@helper\ndef halved", "@inner\ndef halved")
    folder.edit("helpers.py", "x // 2", "0 if x < 2 else 1 + halved(x - 2.0)")
    assert [folder.call(), folder.call()] == [("1100 4", "second")] * 2


def test_a_damaged_full_or_unusable_cache_costs_only_a_recompile(folder):
    (stored,) = folder.path.glob("__pycache__/kernels.first.*.nbc")
    code = stored.read_bytes()
    stored.write_bytes(code[:2000] + bytes(50) + code[2050:])
    assert folder.call(NO_ROOM) == ("1100 4", "first")
    stored.unlink()
    stored.mkdir()  # Not even root can read or replace it now.
    assert [folder.call(), folder.call()] == [("1100 4", "first"), ("1100 4", "")]  # The user's own folder has it now.
    assert "cannot be stored" not in folder.said


def test_a_folder_that_cannot_be_written_to_is_still_read(folder):
    locked = "import os, pathlib\nos.access = lambda *_: False\npathlib.Path.write_bytes = None\n"
    assert folder.call(locked) == ("1100 4", "")
    assert "Compiling" not in folder.said


@pytest.mark.slow
def test_a_kernel_that_calls_another_follows_it_when_that_one_is_compiled_anew(folder):
    folder.edit("kernels.py", "helpers.halved(x)\n", "helpers.halved(x)\n" + CALLER)
    before = "from new_folder.kernels import both\nprint(both(8), bool(both.stats.cache_misses))\n"
    assert [folder.call(before)[0], folder.call(before)[0]] == ["5 True", "5 False"]
    next(folder.path.glob("__pycache__/kernels.second.*.nbc")).unlink()
    assert [folder.call(before)[0], folder.call(before)[0]] == ["5 True", "5 False"]
    folder.edit("helpers.py", "x // 2", "x // 4")
    assert folder.call(before)[0] == "3 True"


@pytest.mark.slow
def test_of_processes_that_lack_a_kernel_only_one_compiles_it(tmp_path):
    folder = Folder(tmp_path)
    with ThreadPoolExecutor() as threads:
        found = list(threads.map(folder.call, [""] * 3))
    assert {results for results, _ in found} == {"1100 4"}
    assert sorted(" ".join(compiled for _, compiled in found).split()) == ["first", "second"]
    assert not list(folder.path.glob("__pycache__/*.lock"))


def test_a_step_can_print(folder):
    folder.edit("helpers.py", "    return x // 2", "    print('halving', x)\n    return x // 2")
    assert [folder.call()[0], folder.call()[0]] == ["halving 8"] * 2


@pytest.mark.slow
def test_where_numba_links_otherwise_it_does_so_in_its_own_way(folder):
    folder.edit("kernels.py", "100 *", "200 *")
    before = "from emulator.kernels import linking\nlinking._OVERRIDDEN += ('gone',)\n"
    assert [folder.call(before), folder.call(before)] == [("2200 4", "first"), ("2200 4", "")]


def test_other_code_that_numba_compiles_can_use_what_a_kernel_has_used(tmp_path):
    folder = Folder(tmp_path)
    folder.edit("kernels.py", "helpers.halved(x)", "helpers.halved(x) + len(np.zeros(0))")
    folder.edit("kernels.py", "from emulator", "import numpy as np\nfrom emulator")
    before = (
        "import numba, numpy as np\nfrom new_folder.kernels import second\nsecond(8)\n"
        "print(numba.njit(lambda x: second(x) + len(np.zeros(3)))(8))\n"
    )
    assert [folder.call(before)[0], folder.call(before)[0]] == ["7", "7"]


def test_without_a_compiler_the_command_says_so():
    command, environment = [sys.executable, "-m", "emulator", "run"], os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "NUMBA_DISABLE_JIT" in done.stderr


@pytest.mark.many_cases(keep_every=2)
@pytest.mark.parametrize("change", OTHER_NUMBAS.values(), ids=OTHER_NUMBAS)
def test_where_numbas_private_parts_differ_kernels_are_compiled_with_one_warning(folder, change):
    folder.edit("constants.py", "STEP = 10", "STEP = 20")
    results, compiled = folder.call(f"from numba.core import compiler\n{change}\n")
    assert (results, "first" in compiled) == ("2100 4", True)
    assert folder.said.count("cannot be stored under numba") == 1


def test_stored_code_that_numba_cannot_rebuild_is_compiled(folder):
    before = "from numba.core import compiler\ncompiler.CompileResult._rebuild = lambda self: None\n"
    assert folder.call(before) == ("1100 4", "first second")


def test_a_private_option_that_numba_lacks_is_left_out(tmp_path):
    hidden = "import numba.core.cpu as cpu\nkept, cpu.CPUTargetOptions = cpu.CPUTargetOptions, object\n"
    restored = "import emulator.kernels.jit\ncpu.CPUTargetOptions = kept\n"
    assert Folder(tmp_path).call(hidden + restored)[0] == "1100 4"


@pytest.mark.many_cases(keep_every=2)
@pytest.mark.parametrize("scheme", ["online", "adaptive"])
def test_a_second_process_compiles_none_of_the_packages_kernels(scheme):
    """A key that took in an address, or the order of a set, would differ from one process to the next."""
    run = (
        f"run --trace scenarios/drifting.csv --requests 300 --file-size 640 --pieces 64 --mode inline --scheme {scheme}"
    )
    command = [sys.executable, "-m", "emulator", *run.split()]
    said = [subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stderr for _ in range(2)]
    assert "Compiling" not in said[1]
