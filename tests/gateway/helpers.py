from contextlib import closing
from http.client import HTTPConnection
from random import Random
from urllib.parse import quote, urlsplit

from tests.helpers import PATIENCE

ADAPTIVE = ("--scheme", "adaptive", "-M", "50%")
# This is just large enough to go in parts.
LARGE = 9_000_000


def connection_to(gateway):
    return HTTPConnection(urlsplit(gateway.url).netloc, timeout=PATIENCE)


def ask(connection, name, method="GET", **headers):
    """A name that starts with a slash is sent as it is."""
    path = name if name.startswith("/") else "/" + quote(name)
    connection.request(method, path, headers={key.replace("_", "-"): value for key, value in headers.items()})
    response = connection.getresponse()
    response.body = response.read()
    return response


def fetch(gateway, name, method="GET", **headers):
    with closing(connection_to(gateway)) as connection:
        return ask(connection, name, method, **headers)


def write_title(folder, count, seed=0, size=20_000, length=2):
    """Write a playlist and segments of random bytes, and return the segments."""
    folder.mkdir(parents=True, exist_ok=True)
    segments = [Random(f"{folder.name} {seed} {index}").randbytes(size) for index in range(count)]
    for index, data in enumerate(segments):
        (folder / f"seg{index}.ts").write_bytes(data)
    entries = "".join(f"#EXTINF:{length},\nseg{index}.ts\n" for index in range(count))
    (folder / "index.m3u8").write_text(f"#EXTM3U\n{entries}#EXT-X-ENDLIST\n")
    return segments
