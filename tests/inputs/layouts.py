"""One random log, and the ways in which servers write it and people pack it."""

import io
import json
import struct
import tarfile
import zipfile
from datetime import UTC, datetime, timedelta
from random import Random
from typing import NamedTuple
from urllib.parse import quote

import pyarrow
import pyarrow.parquet

from emulator.control import no_progress
from emulator.inputs.logs import reading
from emulator.inputs.logs.pipes import Pipes
from tests.inputs.test_compressed import COMPRESSORS

START = datetime(2024, 5, 1, 23, 40, tzinfo=UTC)
PROXY = "198.51.100.1"


class Hit(NamedTuple):
    """A line of the log. `size` is what was sent."""

    at: datetime
    client: str
    path: str = "/v/a.mp4"
    size: int = 5000
    method: str = "GET"
    status: int = 200
    host: str = "example.org"
    login: str = "-"
    agent: str = "player/1.0 (X11; Linux)"

    @property
    def clf(self):
        return f"{self.at:%d/%b/%Y:%H:%M:%S %z}"

    @property
    def iso(self):
        return f"{self.at:%Y-%m-%dT%H:%M:%S}.000000Z"

    @property
    def epoch(self):
        return int(self.at.timestamp())

    @property
    def ported(self):
        return (f"[{self.client}]" if ":" in self.client else self.client) + f":{40000 + self.epoch % 9999}"

    @property
    def request(self):
        return f"{self.method} {self.path} HTTP/1.1"

    @property
    def common(self):
        return f'- {self.login} [{self.clf}] "{self.request}" {self.status} {self.size}'

    @property
    def combined(self):
        return f'{self.common} "-" "{self.agent}"'


def random_hits(seed, count):
    """In time order and over a midnight. Some fail, some are no GETs, and some viewings come as ranges."""
    generator, hits = Random(seed), []
    clients = [*(f"192.0.2.{n}" for n in range(1, 6)), "2001:db8::1", "2001:db8:0:1::80"]
    for _ in range(count):
        number, at = generator.randrange(12), START + timedelta(seconds=generator.randrange(2400))
        hit = Hit(at, generator.choice(clients), f"/v/{number}.mp4", 3000 * (number + 1))
        match generator.randrange(10):
            case 0:
                hits.append(hit._replace(method=generator.choice(["POST", "HEAD"])))
            case 1:
                hits.append(hit._replace(status=generator.choice([404, 304, 500])))
            case 2 | 3:
                third = hit._replace(size=hit.size // 3, status=206)
                hits += [third._replace(at=at + timedelta(seconds=gap)) for gap in (0, 60, 61)]
            case _:
                hits.append(hit)
    return sorted(hits, key=lambda hit: hit.at)


def meant(hits):
    """The requests as (time, client, file), and each file's size, worked out line by line."""
    requests, open_viewings = [], {}
    for hit in hits:
        if hit.method != "GET" or hit.status // 100 != 2:
            continue
        viewing = open_viewings.get((hit.client, hit.path)) if hit.status == 206 else None
        if viewing is None or hit.epoch - viewing["last"] > 60:
            requests.append(viewing := {"first": hit.epoch, "client": hit.client, "path": hit.path, "size": 0})
        viewing |= {"last": hit.epoch, "size": viewing["size"] + hit.size}
        if hit.status == 206:
            open_viewings[hit.client, hit.path] = viewing
    sizes = {each["path"]: each["size"] for each in sorted(requests, key=lambda each: each["size"])}
    return [(each["first"], each["client"], each["path"]) for each in requests], sizes


class Reading(NamedTuple):
    requests: list
    sizes: dict
    notes: list


def read(trace, columns=None, log_format=None, with_sizes=True, **options):
    trace, notes = [str(each) for each in trace] if isinstance(trace, list) else str(trace), []
    keys = reading.LogKeys(trace, columns, log_format)
    log = reading.read_log(keys, Pipes(), with_sizes, bool(options), no_progress, notes, **options)
    users = [None if user < 0 else log.user_ids[user] for user in log.users]
    requests = list(zip(log.times.round(3).tolist(), users, [log.file_ids[file] for file in log.files], strict=True))
    return Reading(requests, dict(zip(log.file_ids, log.sizes.tolist(), strict=True)), notes)


class Layout(NamedTuple):
    """`origin` is what its ids have in place of a path's first slash."""

    write: object
    log_format: str | None = None
    origin: str = "/"


def lines(line, head="", **rest):
    return Layout(lambda hits: (head + "".join(line(hit) + "\n" for hit in hits)).encode(), **rest)


def objects(make, **rest):
    return lines(lambda hit: json.dumps(make(hit)), **rest)


def caddy(h):
    headers = {"User-Agent": [h.agent], "X-Forwarded-For": [h.client]}
    request = {"remote_ip": PROXY, "method": h.method, "host": h.host, "uri": h.path, "headers": headers}
    own = {"user_id": "", "duration": 0.01, "size": h.size, "status": h.status, "resp_headers": {"Server": ["Caddy"]}}
    return {"level": "info", "ts": h.epoch + 0.01, "logger": "http.log.access.log0", "request": request} | own


def google(h):
    request = {"remoteIp": h.client, "requestMethod": h.method, "requestUrl": f"https://{h.host}{h.path}"}
    request |= {"requestSize": "90", "responseSize": str(h.size), "serverIp": "10.0.0.1", "status": h.status}
    return {"httpRequest": request, "receiveTimestamp": f"{START:%Y-%m-%dT%H:%M:%SZ}", "timestamp": h.iso}


def parquet(hits):
    columns = {
        "timestamp": pyarrow.array([h.at for h in hits], pyarrow.timestamp("ns", "Asia/Kolkata")),
        "client": pyarrow.array([h.client for h in hits], pyarrow.string()).dictionary_encode(),
        "request": pyarrow.array([{"method": h.method, "uri": h.path} for h in hits]),
        "status": [float(h.status) for h in hits],
        "size": [h.size for h in hits],
    }
    pyarrow.parquet.write_table(pyarrow.table(columns), file := io.BytesIO(), 16, write_page_checksum=True)
    return file.getvalue()


# fmt: off
LINE_LAYOUTS = {
    "common": lines(lambda h: f"{h.client} {h.common}"),
    "combined": lines(lambda h: f"{h.client} {h.combined}"),
    "with a port": lines(lambda h: f"{h.ported} {h.combined}"),
    "mapped into IPv6": lines(lambda h: f"{h.client if ':' in h.client else '::ffff:' + h.client} {h.combined}"),
    "virtual host": lines(lambda h: f"{h.host}:{(80, 443)[h.epoch % 2]} {h.client} {h.combined}"),
    "address as host": lines(lambda h: f"10.0.0.1 {h.client} {h.combined}"),
    "forwarded last": lines(lambda h: f'{PROXY} {h.combined} "{h.client}, 203.0.113.5"'),
    "forwarded by some": lines(lambda h: f'{h.client} {h.combined} "-"' if h.epoch % 2 else f'{PROXY} {h.combined} "{h.client}"'),  # noqa: E501
    "forwarded with a port": lines(lambda h: f"{PROXY} {h.combined} rt=0.000 xff={h.ported}"),
    "forwarded first": lines(lambda h: f"{h.client}, 203.0.113.5 {h.combined}"),
    "forwarded before the peer": lines(lambda h: f"{h.client} {PROXY} {h.combined}"),
    "forwarded after the peer": lines(lambda h: f"{PROXY} ({h.client}) {h.combined}"),
    "upstream last": lines(lambda h: f'{h.client} {h.combined} 90 0.1 [web] 10.0.0.{h.epoch % 5}:8080 "10.0.0.9"'),
    "syslog": lines(lambda h: f"May  1 09:00:00 edge1 nginx: {h.client} {h.combined}"),
    "rsyslog": lines(lambda h: f"{h.iso} edge{h.epoch % 2}.example.org haproxy[77]: {h.client} {h.combined}"),
    "RFC 5424": lines(lambda h: f"<134>1 {h.iso} edge1 nginx 77 - - {h.client} {h.combined}"),
    "compose": lines(lambda h: f"web-1  | {h.client} {h.combined}"),
    "kubernetes": lines(lambda h: f"{h.iso} stdout F {h.client} {h.combined}"),
    "lancache": lines(lambda h: f'[steam] {h.client} / - {h.combined} "HIT" "{h.host}" "-"'),
    "older lancache": lines(lambda h: f"[steam] {h.client} / - {h.combined}"),
    "haproxy": lines(lambda h: f'May  1 09:00:00 lb haproxy[7]: {h.client}:443 [{h.clf[:20]}.000] f b/s 0/0/0/0/0 {h.status} {h.size} - - ---- 1/1/0/0/0 0/0 {{{h.agent}}} "{h.request}"'),  # noqa: E501
    "squid": lines(lambda h: f"{h.epoch}.012     12 {h.client} TCP_MISS/{h.status} {h.size} {h.method} http://{h.host}{h.path} {h.login} DIRECT/- video/mp4", origin="http://example.org/"),  # noqa: E501
    "s3": lines(lambda h: f'own bucket [{h.clf}] {h.client} - ID REST.{h.method}.OBJECT {quote(h.path[1:]) or "-"} "{h.method} /bucket{h.path} HTTP/1.1" {h.status} - {h.size} - 7 6 "-" "{h.agent}" -', origin=""),  # noqa: E501
    "application load balancer": lines(lambda h: f'h2 {h.iso} app/lb/50 {h.client}:443 10.0.0.1:80 0.000 0.001 0.000 {h.status} - 34 {h.size} "{h.method} https://{h.host}:443{h.path} HTTP/2.0" "{h.agent}" - - arn', origin="https://example.org:443/"),  # noqa: E501
    "classic load balancer": lines(lambda h: f'{h.iso} lb {h.ported} - -1 -1 -1 {h.status} 0 0 {h.size} "{h.method} http://{h.host}:80{h.path} HTTP/1.1"', origin="http://example.org:80/"),  # noqa: E501
    "iis": lines(lambda h: f"{h.at:%F %T} 10.0.0.1 {h.method} {h.path} - {PROXY} {h.status} {h.size} {h.client},+10.0.0.2", "#Software: IIS\n#Fields: date time s-ip cs-method cs-uri-stem cs-username c-ip sc-status sc-bytes X-Forwarded-For\n"),  # noqa: E501
    "cloudfront": lines(lambda h: f"{h.at:%F\t%T}\t{h.size}\t{h.client}\t{h.method}\td1.cloudfront.net\t{h.path}\t{h.status}\t-", "#Version: 1.0\n#Fields: date time sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status x-forwarded-for\n"),  # noqa: E501
    "short rows": lines(lambda h: f"{h.client}\t-\t{h.epoch}\t{h.method}\t{h.path}\t{h.status}\t{h.size}", "host\tlogname\ttime\tmethod\turl\tresponse\tbytes\treferer\tuseragent\n"),  # noqa: E501
    "odd names": lines(lambda h: f"{h.epoch},,{h.client},{h.method},{h.path},200,{h.status},{h.size}", "time,user,ip,how,path,upstream,answer,bytes\n"),  # noqa: E501
    "caddy": objects(caddy),
    "caddy through syslog": lines(lambda h: f"May  1 09:00:00 edge1 caddy[7]: {json.dumps(caddy(h))}"),
    "traefik": objects(lambda h: {"ClientAddr": h.ported, "ClientUsername": "-", "DownstreamContentSize": h.size, "DownstreamStatus": h.status, "OriginStatus": 0, "RequestHost": h.host, "RequestMethod": h.method, "RequestPath": h.path, "StartUTC": h.iso, "time": "2024-01-01T00:00:00Z"}),  # noqa: E501
    "cloudflare": objects(lambda h: {"ClientIP": h.client, "ClientRequestHost": h.host, "ClientRequestMethod": h.method, "ClientRequestURI": f"{h.path}?t={h.epoch}", "EdgeEndTimestamp": 0, "EdgeResponseBytes": h.size, "EdgeResponseStatus": h.status, "EdgeStartTimestamp": h.epoch * 10**9}),  # noqa: E501
    "google": objects(google, origin="https://example.org/"),
    "nginx as JSON": objects(lambda h: {"time_local": h.clf, "remote_addr": PROXY, "remote_user": h.login, "request": h.request, "request_uri": h.path, "status": str(h.status), "body_bytes_sent": h.size, "bytes_sent": h.size + 200, "request_time": 0.0, "http_user_agent": h.agent, "http_x_forwarded_for": h.client}),  # noqa: E501
    "logstash": objects(lambda h: {"@timestamp": h.iso, "clientip": h.client, "verb": h.method, "request": h.path, "response": h.status, "bytes": h.size}),  # noqa: E501
    "nginx's own": lines(
        lambda h: f'{h.epoch}.000|{h.ported}|{h.login}|{h.method} {h.path}-|{h.status}|{h.size}|"{h.agent}"',
        log_format="""log_format own escape=default '$msec|$remote_addr:$remote_port|$remote_user|'  # who
                '$request_method $uri$is_args$args|${status}|$body_bytes_sent|"$http_user_agent"';""",
    ),
    "Apache's own": lines(
        lambda h: f'{h.at:%m/%d/%y %I:%M:%S %p}.000\t{h.client} {h.login} "{h.request}" 302 {h.status} {h.size} 5%',
        log_format=r'LogFormat "%{%D %r}t.%{msec_frac}t\t%a %u \"%r\" %s %>s %B %{ratio}n%%" own',
    ),
}
LAYOUTS = LINE_LAYOUTS | {
    "times of day": Layout(lambda hits: lines(lambda h: f"{h.at:%T} {h.client} {h.method} {h.path} {h.status} {h.size}", f"#Date: {hits[0].at:%F %T}\n#Fields: time c-ip cs-method cs-uri-stem sc-status sc-bytes\n").write(hits)),  # noqa: E501
    "array": Layout(lambda hits: json.dumps(list(map(caddy, hits))).encode()),
    "indented array": Layout(lambda hits: json.dumps(list(map(google, hits)), indent=2).encode(), origin="https://example.org/"),
    "parquet": Layout(parquet),
}
# fmt: on


def lcs(version, records, count=None):
    """Of (time, id, size, operation, tenant)."""
    magic, count = struct.pack("<Q", 0x123456789ABCDEF0), len(records) if count is None else count
    data = (magic + struct.pack("<Qqq", version, 1, count)).ljust(8184, b"\0") + magic
    for time, file, size, operation, tenant in records:
        middle = struct.pack("<I", operation | tenant << 8) if version > 1 else b""
        middle = struct.pack("<I", size) + middle if version < 3 else struct.pack("<q", size) + middle + bytes(4)
        data += (
            struct.pack("<IQ", time, file) + middle + struct.pack("<q", -1) + bytes(2 << version >> 3) * (version > 3)
        )
    return data


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return file.getvalue()


def tarred(files, form=tarfile.PAX_FORMAT):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w", format=form) as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


def rotated(parts, folder=""):
    """As logrotate leaves them, the oldest first."""
    return {f"{folder}access.log.2.gz": COMPRESSORS["gzip"](parts[0]), f"{folder}access.log.1": parts[1]} | {
        f"{folder}access.log": parts[2]
    }


# Each makes one file of a log's three parts, and has a checksum over all that it holds.
ARCHIVES = {
    "zip": lambda parts: zipped(rotated(parts, "logs/")),
    "zip with bzip2": lambda parts: zipped(rotated(parts), zipfile.ZIP_BZIP2),
    "zip with LZMA": lambda parts: zipped(rotated(parts), zipfile.ZIP_LZMA),
    "zip in tar": lambda parts: tarred({"./logs.zip": zipped(rotated(parts))}, tarfile.GNU_FORMAT),
    "tar of gzip": lambda parts: tarred({f"{at}.gz": COMPRESSORS["gzip"](part) for at, part in enumerate(parts)}),
    **{
        f"tar in {kind}": lambda parts, compress=compress: compress(tarred(rotated(parts, "é" * 90 + "/")))
        for kind, compress in COMPRESSORS.items()
    },
}
