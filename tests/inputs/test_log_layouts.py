"""One random log reads back the same in every layout and packing, and no damage loses a request in silence."""

import re
from random import Random

import pytest

from emulator import InputError
from tests.inputs.layouts import ARCHIVES, LAYOUTS, LINE_LAYOUTS, START, Hit, meant, random_hits, read, rotated
from tests.inputs.test_compressed import COMPRESSORS


def in_three(layout, hits):
    third = len(hits) // 3
    return [layout.write(own) for own in (hits[:third], hits[third : 2 * third], hits[2 * third :])]


def as_written(layout, hits):
    requests, sizes = meant(hits)
    requests = [(at, client, layout.origin + path[1:]) for at, client, path in requests]
    return requests, {layout.origin + path[1:]: size for path, size in sizes.items()}


@pytest.mark.many_cases(keep_every=5)
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_random_log_reads_back_the_same(tmp_path, name):
    layout = LAYOUTS[name]
    packings = {"plain": bytes, **COMPRESSORS, **ARCHIVES, "folder": None}
    for seed, (packing, pack) in enumerate(packings.items()):
        hits, path = random_hits(seed, 60), tmp_path / packing
        if pack:
            path.write_bytes(pack(in_three(layout, hits) if packing in ARCHIVES else layout.write(hits)))
        else:
            path.mkdir()
            for file, data in rotated(in_three(layout, hits)).items():
                (path / file).write_bytes(data)
        found = read(path, log_format=layout.log_format)
        assert found[:2] == as_written(layout, hits), packing
        assert f"{sum(hit.method != 'GET' for hit in hits)} lines of" in found.notes[1]
        assert not any("broken" in note or "not filtered" in note for note in found.notes)


def damaged(data, generator):
    at = generator.randrange(1, len(data) - 1)
    before, after = data[:at], data[at:]
    return generator.choice(
        [
            before + bytes([after[0] ^ 1 << generator.randrange(8)]) + after[1:],
            before + generator.choice([b'"', b"\n", b" ", b",", b"\\", b"[", b"{", b"\t", b"\xff", b"#"]) + after,
            before + after[generator.randint(1, 20) :],
            before + bytes(len(after[:150])) + after[150:],
            before + after.replace(b"\n", b"", 1),
        ]
    )


def accounted_for(notes):
    """The lines that are requests or were counted as something else."""
    text = " ".join(notes).replace(",", "")
    counts = re.findall(r": (\d+) rows|(\d+) lines (?:of \S+ are left out|begin or end)|(\d+) byte ranges were", text)
    return sum(int("".join(each)) for each in counts) - sum(map(int, re.findall(r"joined into (\d+)", text)))


@pytest.mark.many_cases(keep_every=10)
@pytest.mark.parametrize("name", LAYOUTS)
def test_damage_to_a_log_is_refused_or_counted(tmp_path, name):
    layout, hits, generator, survived = LAYOUTS[name], random_hits(0, 200), Random(name), 0
    whole = layout.write(hits)
    for _ in range(30):
        (tmp_path / "log").write_bytes(damaged(whole, generator))
        try:
            notes = read(tmp_path / "log", log_format=layout.log_format).notes
        except InputError as error:
            assert re.search(r"line \d|damaged|no rows left", str(error))
            continue
        # A run of NULs can cover several lines, and counts as one.
        assert accounted_for(notes) >= len(hits) or re.search("they are broken|NULs", " ".join(notes)), notes
        survived += 1
    assert survived > 20 or name not in LINE_LAYOUTS


@pytest.mark.many_cases(keep_every=3)
@pytest.mark.parametrize("packing", [*COMPRESSORS, *ARCHIVES])
def test_damage_to_a_packing_is_refused_or_harmless(tmp_path, packing):
    layout, hits, generator = LAYOUTS["combined"], random_hits(1, 30), Random(packing)
    parts = in_three(layout, hits)
    whole = ARCHIVES[packing](parts) if packing in ARCHIVES else b"".join(map(COMPRESSORS[packing], parts))
    cuts = [whole[:at] for at in range(512, len(whole.rstrip(b"\0")), 512)]
    for data in [*cuts, *(damaged(whole, generator) for _ in range(150))]:
        (tmp_path / "log").write_bytes(data)
        try:
            assert read(tmp_path / "log")[:2] == meant(hits)
        except InputError as error:
            assert str(error).startswith("trace: ")


# As Apache, nginx and servers that escape nothing write them.
VISITS = [
    {"login": "a b"},
    {"login": '""'},
    {"login": "x [01/Jan/2000"},
    {"login": r"q\" [z] \"GET /x HTTP/1.0\" 200 1"},
    {"login": "192.0.2.99 - x"},
    {"agent": "ends in a backslash\\\\"},
    {"agent": "[01/May/2024:09:00:00 +0000] "},
    {"agent": r"\" \"192.0.2.99"},
    {"agent": "192.0.2.99"},
    {"agent": "\x85\x1c\u2028\0é"},
    {"agent": '[x] \\" ' * 20_000},
    {"login": "[ " * 20_000},
    {"login": " " * 200_000 + "x"},
]
PROBES = [r"/\x16\x03\\", r"/a\"b", r"/x\" 200 5 \"y", "/a b c", '/raw"quote', "/raw\\", "?", "/" + "%" * 100_000]


SERVERS = ["combined", "virtual host", "syslog", "forwarded last", "lancache", "nginx's own", "Apache's own", "caddy"]


@pytest.mark.parametrize("name", [*SERVERS, "nginx as JSON", "s3"])
def test_what_a_visitor_sends_never_stops_the_reading(tmp_path, name):
    hits = [Hit(START, f"192.0.2.{at % 4}", **visit) for at, visit in enumerate([{}] * 3 + VISITS)]
    hits += [Hit(START, "203.0.113.9", path, status=400) for path in PROBES]
    (tmp_path / "log").write_bytes(LAYOUTS[name].write(hits))
    found = read(tmp_path / "log", log_format=LAYOUTS[name].log_format)
    assert found[:2] == as_written(LAYOUTS[name], hits)
    assert found.notes[1].startswith(f"{len(PROBES)} lines of")
