import os
import shutil
import signal
from collections import Counter
from random import Random
from types import SimpleNamespace
from uuid import uuid4

import pytest
from hypothesis import HealthCheck, settings

from emulator.cli.main import execute
from tests.helpers import Processes, compile_kernels, listening

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ["COLUMNS"] = "160"
# Or each of the many processes that tests start would compile the whole package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Under nohup, the processes that tests start would ignore SIGHUP too. They inherit no handler, so one is used instead.
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


def pytest_addoption(parser):
    parser.addoption("--fault-seeds", default="120", help="seeds for the fault test: a count, or FIRST:END")
    parser.addoption("--testbed-seconds", type=float, default=0, help="how long the testbed in namespaces is disturbed")
    parser.addoption("--no-skips", action="store_true", help="fail a test whose tools are missing")


def pytest_sessionstart(session):
    """Compile once for a whole suite, where each worker would compile the same. Chosen tests compile what they use."""
    config = session.config
    is_whole = not config.option.keyword and config.args_source == pytest.Config.ArgsSource.TESTPATHS
    if is_whole and getattr(config.option, "numprocesses", None):
        compile_kernels()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = Counter()
    for item in items:
        if marker := item.get_closest_marker("many_cases"):
            if seen[item.function] % marker.kwargs["keep_every"]:
                item.add_marker("slow")
            seen[item.function] += 1


@pytest.fixture(autouse=True)
def state_home(tmp_path_factory, monkeypatch):
    """Where servers keep their state."""
    path = tmp_path_factory.getbasetemp() / f"state-{uuid4()}"
    monkeypatch.setenv("XDG_STATE_HOME", str(path))
    return path


@pytest.fixture
def unavailable(request):
    """Call it with the reason why this machine cannot run the test."""
    return pytest.fail if request.config.getoption("--no-skips") else pytest.skip


@pytest.fixture
def browser(unavailable):
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        unavailable("there is no Chromium on the PATH")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        started = playwright.chromium.launch(executable_path=program, args=quiet, chromium_sandbox=False)
        yield started
        started.close()


@pytest.fixture
def ccemu(capsys, tmp_path, monkeypatch):
    """The command, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        status = execute([str(each) for each in arguments])
        out, err = capsys.readouterr()
        lines = [line for line in err.splitlines() if line.startswith("ccemu:")]
        return SimpleNamespace(status=status, out=out, err=err, complaint="\n".join(lines))

    return call


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.end_all()


@pytest.fixture
def library(tmp_path):
    """A folder of real files, and their bytes by name."""
    sizes = {"a film.bin": 70_001, "empty": 0, "one": 1, "short.txt": 7, "sub/deep/café 日本.dat": 33_333, "z": 70_000}
    files = {name: Random(name).randbytes(size) for name, size in sizes.items()}
    for name, data in files.items():
        (tmp_path / "library" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "library" / name).write_bytes(data)
    return SimpleNamespace(path=tmp_path / "library", files=files)


@pytest.fixture
def films(library):
    """Twelve files in place of the library's, and a function that gives one new content."""

    def put(name, size):
        (library.path / name).parent.mkdir(parents=True, exist_ok=True)
        (library.path / name).write_bytes(generator.randbytes(size))

    generator = Random(12)
    shutil.rmtree(library.path)
    for number in range(12):
        put(f"film-{number:02}", 90_000 + 1777 * number)
    return put


@pytest.fixture
def serve(processes, library):
    """Starts a server of the library on a free port of the loopback address."""

    def start(*options):
        server = processes.ccemu(
            "serve", "--library", "library", "--listen", "127.0.0.1:0", "--json", "--settle", 0.3, *options
        )
        server.library = library.path
        return listening(server)

    return start


@pytest.fixture
def log(tmp_path):
    """Saves a request log, and gives the keys that replay it."""

    def save(data):
        (tmp_path / "log").write_bytes(data.encode() if isinstance(data, str) else data)
        return {"trace": tmp_path / "log", "scheme": "adaptive", "file_size": 512, "memory": "25%", "max_wait": 10}

    return save
