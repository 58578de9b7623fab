import re
import shutil

import pytest


@pytest.fixture
def gateway(processes):
    """Starts a gateway on a free port of the loopback address. Its `url` ends in a slash."""

    def start(server, name="a", *options):
        started = processes.ccemu("join", server.address, "--cache", f"cache-{name}", "--http", "127.0.0.1:0", *options)
        started.wait_for("until Ctrl-C")
        started.url = re.search(r"http://\S+", started.err)[0]
        return started

    return start


@pytest.fixture
def ffmpeg(unavailable, library):
    """Empties the library, for titles that ffmpeg is to encode."""
    if not shutil.which("ffmpeg"):
        unavailable("there is no ffmpeg on the PATH")
    shutil.rmtree(library.path)
