"""A gateway's side towards the players. A path is only ever looked up in the list of files, and never on a disk."""

import asyncio
import socket
import time
from collections.abc import Collection
from contextlib import suppress
from http import HTTPStatus
from ipaddress import ip_address
from math import ceil
from urllib.parse import unquote, urlsplit

from aiohttp import web

from emulator.apps.join.gateway.listing import page_of
from emulator.apps.join.gateway.semantics import Selection, media_type, select
from emulator.apps.join.gateway.stock import Segment, Shelf, segments_of
from emulator.apps.join.gateway.supply import AT_ONCE, ChangedError, Supply, UnavailableError, Wish
from emulator.apps.join.gateway.viewings import SECONDS_AHEAD, Viewings
from emulator.wire.inventory import FileVersion

ANY_ORIGIN = "*"
# A response holds only one slice at a time, so a player that stops reading keeps no segment in memory.
_SLICE, _MOST_RESPONSES, _SECONDS_TO_READ = 1 << 17, 500, 300.0
_MOST_PARTS_AHEAD = 16
_METHODS = "GET, HEAD, OPTIONS"


class Responder:
    """Pages from the `origins` may read the library. With `is_private`, only this machine's own names reach it."""

    def __init__(self, supply: Supply, viewings: Viewings, origins: Collection[str], is_private: bool) -> None:
        self._supply, self._viewings, self._origins, self._is_private = supply, viewings, origins, is_private
        self._page: tuple[Shelf, asyncio.Future[bytes]] | None = None
        self._under_way = 0

    async def respond(self, request: web.BaseRequest) -> web.StreamResponse:
        if self._is_private and not _is_local(request.headers.get("Host", "localhost")):
            return self._plain(request, HTTPStatus.FORBIDDEN, "this gateway answers only to localhost and its address")
        if request.method == "OPTIONS":
            return web.Response(status=HTTPStatus.NO_CONTENT, headers=self._headers(request) | {"Allow": _METHODS})
        if request.method not in ("GET", "HEAD"):
            return self._plain(request, HTTPStatus.METHOD_NOT_ALLOWED, "the library is read-only", {"Allow": _METHODS})
        self._under_way += 1
        try:
            if self._under_way > _MOST_RESPONSES:
                raise UnavailableError(f"{_MOST_RESPONSES} responses are under way already")
            name = unquote(request.rel_url.raw_path, errors="surrogateescape").removeprefix("/")
            while True:
                with suppress(ChangedError):  # Nothing has been sent, so the new version will do.
                    return await self._look_up(request, name, await self._supply.shelf_for(name))
        except UnavailableError as error:
            retry = {"Retry-After": str(ceil(self._supply.patience))}
            return self._plain(request, HTTPStatus.SERVICE_UNAVAILABLE, str(error), retry)
        finally:
            self._under_way -= 1

    async def _look_up(self, request: web.BaseRequest, name: str, shelf: Shelf) -> web.StreamResponse:
        if not name:
            if not self._page or self._page[0] is not shelf:
                self._page = shelf, asyncio.ensure_future(asyncio.to_thread(page_of, shelf.files))
            page = await asyncio.shield(self._page[1])
            return web.Response(body=page, headers=self._headers(request), content_type="text/html", charset="utf-8")
        if not (file := shelf.find(name)):
            return self._plain(request, HTTPStatus.NOT_FOUND, "the library has no such file")
        etag = f'"{file.digest[:16].hex()}"'
        chosen = select(request.method, request.headers, etag, file.size)
        headers = {"ETag": etag, "Accept-Ranges": "bytes"}
        if chosen.status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            headers["Content-Range"] = f"bytes */{file.size}"
        elif chosen.status == HTTPStatus.PARTIAL_CONTENT:
            headers["Content-Range"] = f"bytes {chosen.start}-{chosen.end - 1}/{file.size}"
        if chosen.status >= HTTPStatus.MULTIPLE_CHOICES:
            return web.Response(status=chosen.status, headers=self._headers(request) | headers)
        headers |= {"Content-Type": media_type(file.name), "Content-Length": str(chosen.end - chosen.start)}
        response = web.StreamResponse(status=chosen.status, headers=self._headers(request) | headers)
        if request.method == "GET" and request.transport:
            await self._send(request, request.transport, response, file, chosen)
        return response

    async def _send(
        self,
        request: web.BaseRequest,
        connection: asyncio.Transport,
        response: web.StreamResponse,
        file: FileVersion,
        chosen: Selection,
    ) -> None:
        """Send the headers only once the first segment is verified, so that a failure can still be a 503.

        After that, a failure can only cut the connection.
        """
        segments, owner = segments_of(file, chosen.start, chosen.end), object()
        try:
            await self._viewings.read_playlist(file)
            with self._viewings.playing(file.name, chosen.start, connection) as entry:
                # All of a playlist's entry is needed at once, though it may be several parts.
                end = min(entry.end or file.size, chosen.end) if entry else min(chosen.start + 1, chosen.end)
                at_once = segments_of(file, chosen.start, end)[:_MOST_PARTS_AHEAD]
                self._supply.wish(owner, dict.fromkeys(at_once, AT_ONCE))
                for segment in at_once:
                    await self._supply.get(segment)
            await response.prepare(request)
            try:
                await self._stream(response, segments, chosen, owner)
            except (UnavailableError, TimeoutError):
                connection.abort()
        except ConnectionError:
            pass  # The player has gone.
        finally:
            self._supply.wish(owner, {})

    async def _stream(
        self, response: web.StreamResponse, segments: list[Segment], chosen: Selection, owner: object
    ) -> None:
        """The coming parts are asked for at the pace at which the player reads, and the further, the more it has read.

        So a player that only looks into a film costs little, and one that plays it is coded with the others.
        """
        pace = 0.0
        for done, segment in enumerate(segments):
            ahead = min(done // 2, _MOST_PARTS_AHEAD, int(SECONDS_AHEAD / max(pace, 1e-3)) + 1)
            coming, now, reading = segments[done + 1 : done + 1 + ahead], time.monotonic(), 0.0
            self._supply.wish(owner, {each: Wish(now + nth * pace, pace) for nth, each in enumerate(coming, 1)})
            first, end = segment.span
            for at in range(max(first, chosen.start) - first, min(end, chosen.end) - first, _SLICE):
                piece = (await self._supply.get(segment))[at : min(at + _SLICE, chosen.end - first)]
                began = time.monotonic()
                async with asyncio.timeout(_SECONDS_TO_READ):
                    await response.write(piece)
                reading += time.monotonic() - began
            pace = (pace + reading) / 2

    def _plain(
        self, request: web.BaseRequest, status: HTTPStatus, text: str, more: dict[str, str] | None = None
    ) -> web.Response:
        body, headers = f"{text}\n".encode(errors="replace"), self._headers(request) | (more or {})
        return web.Response(status=status, body=body, headers=headers, content_type="text/plain", charset="utf-8")

    def _headers(self, request: web.BaseRequest) -> dict[str, str]:
        headers = {"Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff", "Vary": "Origin"}
        origin = request.headers.get("Origin")
        if origin and (ANY_ORIGIN in self._origins or origin.lower() in self._origins):
            headers["Access-Control-Allow-Origin"] = ANY_ORIGIN if ANY_ORIGIN in self._origins else origin
            headers["Access-Control-Expose-Headers"] = "Accept-Ranges, Content-Length, Content-Range, ETag, Retry-After"
            if request.method == "OPTIONS":
                headers["Access-Control-Allow-Methods"] = _METHODS
                headers["Access-Control-Allow-Headers"] = "Range, If-Range, If-Match, If-None-Match"
                headers["Access-Control-Allow-Private-Network"], headers["Access-Control-Max-Age"] = "true", "600"
        return headers


def _is_local(host: str) -> bool:
    """Another site can point a name of its own at this machine, and its pages would then count as the gateway's."""
    with suppress(ValueError):
        name = (urlsplit(f"//{host}").hostname or "").removesuffix(".")
        return (
            name in ("localhost", socket.gethostname().lower()) or name.endswith(".localhost") or bool(ip_address(name))
        )
    return False
