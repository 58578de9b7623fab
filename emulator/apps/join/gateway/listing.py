"""The page at `/`, which lists the titles."""

from collections.abc import Sequence
from html import escape
from urllib.parse import quote

from emulator.inputs.segment_names import is_playlist
from emulator.inputs.title_files import titles_in
from emulator.wire.inventory import FileVersion

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Titles</title>
<body style="font-family: sans-serif; line-height: 1.6; overflow-wrap: anywhere">
<h1>Titles</h1>
<ul>
{}
</ul>
"""
_USUAL_STARTS = ("master", "index", "manifest", "playlist", "main")


def page_of(files: Sequence[FileVersion]) -> bytes:
    """A title links to the playlist that a player most likely starts from, and then to the others beside it."""
    found = titles_in([file.name for file in files])
    entrances: list[list[str]] = [[] for _ in found.names]
    for file, title in zip(files, found.titles.tolist(), strict=True):
        if is_playlist(file.name):
            entrances[title].append(file.name)
    items = []
    for title, playlists in zip(found.names, entrances, strict=True):
        first, *others = sorted(playlists, key=_unlikeliness) or [title]
        beside = [_link(each, each.rpartition("/")[2]) for each in others if each.count("/") == first.count("/")]
        items.append(f"<li>{_link(first, title)}" + f" <small>({', '.join(beside)})</small>" * bool(beside))
    return _PAGE.format("\n".join(items)).encode(errors="replace")


def _unlikeliness(playlist: str) -> tuple[int, int, int]:
    stem = playlist.rpartition("/")[2].rpartition(".")[0].lower()
    return playlist.count("/"), (*_USUAL_STARTS, stem).index(stem), len(playlist)


def _link(name: str, text: str) -> str:
    return f'<a href="./{quote(name, errors="surrogateescape")}">{escape(text)}</a>'
