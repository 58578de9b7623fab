"""The names of the files in a run's output folder."""

REPORT, PAGE, CAPTURE = "report.json", "report.html", "broadcast.bin"


def cache_name(cache: int, shared: bool) -> str:
    return f"caches/{'cache' if shared else 'user'}-{cache + 1}.bin"


def link_name(mirror: int) -> str:
    return f"links/mirror-{mirror + 1}.bin"


def file_name(user: int, name: str) -> str:
    return f"files/user-{user + 1}/{name}"
