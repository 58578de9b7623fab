import sys

import pytest

from tests.helpers import CCEMU


@pytest.mark.parametrize(
    ("redirection", "complaint"), [("> /dev/full", "/dev/full (No space"), (">&-", "it is closed")]
)
def test_a_failed_write_is_an_error_that_names_the_path(processes, redirection, complaint):
    command = processes.start("sh", "-c", f'"$@" {redirection}', "sh", *CCEMU, "run", "--json", "--mode", "count")
    assert command.status() == 1
    assert "cannot write to standard output" in command.err
    assert complaint in command.err


def test_theory_loads_no_numpy(processes):
    script = (
        "import sys; from emulator.cli.main import execute; execute('theory -N "
        "3 -K 9'.split()); print('numpy' in sys.modules)"
    )
    command = processes.start(sys.executable, "-c", script)
    assert (command.status(), command.out.split()[-1]) == (0, "False")
