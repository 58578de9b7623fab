"""Today's `join` with each released server, and each released `join` with today's server."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress

import pytest

from tests.helpers import ROOT, files_under, joining, listening, report_of

pytestmark = pytest.mark.slow

RELEASES = ["733c7ba", "141fea6", "38715fd"]
SERVE = ("serve", "--library", "library", "--listen", "127.0.0.1:0", "--json", "--max-wait", 0)
SETTINGS = {
    "centralized": ("--scheme best -K 4 -M 30%", ""),
    "random with a key": ("--scheme adaptive -M 30% --pieces 64", "--key-file key"),
}


def source_of(release):
    """Unpack a release from git into build/, where its compiled kernels are kept for the next time."""
    folder = ROOT / "build/releases" / release
    if not folder.exists():
        archive = subprocess.run(["git", "archive", release, "emulator"], cwd=ROOT, capture_output=True)
        if archive.returncode:
            pytest.skip(f"this checkout has no history back to {release}")
        folder.parent.mkdir(parents=True, exist_ok=True)
        partial = tempfile.mkdtemp(dir=folder.parent)
        subprocess.run(["tar", "-x", "-C", partial], input=archive.stdout, check=True)
        with suppress(OSError):  # Another worker was quicker.
            os.rename(partial, folder)
    return folder


@pytest.fixture
def start(processes, library, tmp_path):
    """Start the command of a release, or today's for None."""
    (tmp_path / "key").write_text("a shared secret of some length")

    def command(release, *arguments):
        environment = os.environ | {"PYTHONPATH": str(source_of(release) if release else ROOT)}
        return processes.start(sys.executable, "-m", "emulator", *arguments, env=environment)

    return command


@pytest.mark.parametrize(("scheme", "key"), SETTINGS.values(), ids=SETTINGS)
@pytest.mark.parametrize(
    ("servers", "users"),
    [pair for each in RELEASES for pair in ((each, None), (None, each))],
    ids=lambda r: r or "today",
)
def test_a_user_gets_its_files_and_keeps_its_cache(start, library, tmp_path, servers, users, scheme, key):
    def key_options(release):
        # The first two releases cannot encrypt, and today's end must then agree to that.
        return key.split() + ["--no-encrypt"] * bool(key and not release and "38715fd" not in (servers, users))

    server = listening(start(servers, *SERVE, *scheme.split(), *key_options(servers)))
    names = ["a film.bin", "sub/deep/café 日本.dat"]
    for name in names:
        user = start(users, *joining(server, "a", name), *key_options(users))
        assert user.status() == 0, user.err
    assert files_under(tmp_path / "out-a") == {name: library.files[name] for name in names}
    report = report_of(server)
    assert [each["status"] for each in report["requests"]] == ["verified"] * 2
    # One cache of 30% was sent, and the second visit found it still good.
    assert report["bytes"]["placement"] == pytest.approx(0.3 * sum(map(len, library.files.values())), rel=0.1)


def test_a_gateway_says_that_a_released_server_cannot_serve_it(start):
    server = listening(start(RELEASES[-1], *SERVE))
    gateway = start(None, "join", server.address, "--cache", "cache", "--http", "127.0.0.1:0")
    assert (gateway.status(), "cannot serve a gateway; upgrade it" in gateway.err) == (2, True)


def test_the_first_release_says_that_it_cannot_read_a_cache_whose_pieces_have_one_size(start):
    server = listening(start(None, *SERVE, "--scheme", "adaptive", "-M", "30%"))
    user = start("733c7ba", *joining(server, "a", "z"))
    assert (user.status(), "has cache format 2" in user.err) == (1, True)
