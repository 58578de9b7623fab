"""Logs whose makers have names of their own for the columns. Any other role goes by the usual names."""

from collections.abc import Sequence
from typing import NamedTuple

from emulator.inputs.logs.columns import ColumnGroups, candidates, plain


class Product(NamedTuple):
    """A header with all the `marks` is this product's, where `a/b` is either name.

    `columns` has each role's names, the best first. With `only`, a row is a request for a file only if that column
    matches that pattern.
    """

    title: str
    marks: str
    columns: dict[str, str]
    only: tuple[str, str] | None = None

    def candidates(self, header: Sequence[str], role: str) -> ColumnGroups:
        """Find a role's columns by the product's own names, and then by the usual ones."""
        names = list(map(plain, header))
        places = [names.index(name) for name in map(plain, self.columns.get(role, "").split()) if name in names]
        return ([[places]] if places else []) + candidates(header, role)


PRODUCTS = (
    Product(
        "Caddy",
        "ts request.uri logger",
        {"total": "resp_headers.Content-Range", "duration": "duration"},
        only=("logger", r"^http\.log\.(?:access|error)"),
    ),
    Product(
        "Traefik",
        "RequestPath StartUTC/StartLocal/DownstreamStatus",
        {
            "time": "StartUTC StartLocal",
            "forwarded": "request_Cf-Connecting-Ip request_X-Forwarded-For",
            "address": "ClientHost ClientAddr",
            "size": "DownstreamContentSize",
            "total": "downstream_Content-Range origin_Content-Range",
            "status": "DownstreamStatus OriginStatus",
            "host": "RequestHost RequestAddr",
        },
    ),
    Product(
        "Cloudflare",
        "EdgeStartTimestamp/EdgeEndTimestamp",
        {
            "time": "EdgeStartTimestamp EdgeEndTimestamp",
            "file": "ClientRequestURI ClientRequestPath",
            "size": "EdgeResponseBodyBytes EdgeResponseBytes",
            "total": "ResponseHeaders.content-range",
            "method": "ClientRequestMethod",
            "status": "EdgeResponseStatus",
            "host": "ClientRequestHost",
        },
    ),
    Product("Google Cloud", "httpRequest.requestUrl", {"time": "timestamp receiveTimestamp"}),
    Product(
        "S3",
        "operation key request_uri http_status",
        {
            "time": "time request_time",
            "file": "key",
            "size": "object_size bytes_sent",
            "method": "request_uri",
            "host": "bucket bucket_name",
        },
        only=("operation", r"\.GET\.OBJECT$"),
    ),
)
NO_PRODUCT = Product("", "", {})
_ALL_NAMES = {plain(name) for each in PRODUCTS for names in each.columns.values() for name in names.split()}


def product_of(header: Sequence[str]) -> Product:
    names = set(map(plain, header))
    for product in PRODUCTS:
        if not any(names.isdisjoint(map(plain, mark.split("/"))) for mark in product.marks.split()):
            return product
    return NO_PRODUCT


def is_product_column(name: str) -> bool:
    return plain(name) in _ALL_NAMES
