"""What crosses the network with a key, and who is let in."""

import json
import os
import socket

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from emulator import InputError, Scenario, run
from emulator.client.parsing import parse
from emulator.wire import auth, messages
from emulator.wire.encryption import Cipher, RecordCipher
from emulator.wire.framing import ProtocolError
from tests.helpers import PATIENCE, Relay, files_under, joining, report_of

SECRET = b"a shared secret of some length"
NAME, LINE = "the quarterly figures.txt", b"nobody else may read this line\n"


@pytest.fixture
def key(tmp_path):
    (tmp_path / "key").write_bytes(SECRET)
    return "--key-file", "key"


def datagrams_in(capture):
    data = capture.read_bytes()
    while data:
        size = int.from_bytes(data[1:3], "little")
        yield data[:size]
        data = data[size:]


@pytest.mark.parametrize("options", [(), ("--no-encrypt",)])
def test_no_name_or_content_is_in_the_clear_unless_both_ask_for_that(serve, ccemu, library, key, tmp_path, options):
    (library.path / NAME).write_bytes(data := LINE * 9000)
    server = serve("--scheme", "adaptive", "-M", "30%", "--max-wait", 0, "--out", "record", *key, *options)
    with Relay(server) as relay:
        assert ccemu(*joining(relay, "a", NAME), "--name", "the accountant", *key, *options).status == 0
    report, capture = report_of(server), (tmp_path / "record/broadcast.bin").read_bytes()
    in_the_clear = [text in heard for text in (NAME.encode(), LINE) for heard in (relay.passed, capture)]
    assert [*in_the_clear, b"the accountant" in relay.passed] == [bool(options)] * 5

    decode = ("decode", "cache-a/ccemu-cache.bin", "record/broadcast.bin", "--out", "again")
    assert "--key-file" in ccemu(*decode).complaint
    assert ccemu(*decode, *key).status == 0
    assert files_under(tmp_path / "again") == files_under(tmp_path / "out-a") == {NAME: data}
    assert json.loads(ccemu("report", "record", "--json").out)["bytes"] == report["bytes"]
    assert report["bytes"]["wire"] == len(capture)


@pytest.mark.parametrize(("servers", "users"), [((), ("--no-encrypt",)), (("--no-encrypt",), ())])
def test_one_side_alone_cannot_go_without_encryption(serve, ccemu, key, servers, users):
    result = ccemu(*joining(serve(*key, *servers), "a", "z"), *key, *users)
    assert (result.status, "both sides must give --no-encrypt" in result.complaint) == (2, True)


def test_a_user_of_a_release_that_cannot_encrypt_is_told_so(serve, key):
    with socket.create_connection(("127.0.0.1", int(serve(*key).address.split(":")[1])), PATIENCE) as end:
        nonces = parse(end.recv(512)).nonce, os.urandom(16)
        end.sendall(messages.Proof(nonces[1], auth.derive(SECRET, "proof", *nonces)).frame())
        assert "cannot encrypt" in parse(end.recv(512)).reason


def test_udp_with_a_key_repairs_and_never_repeats_a_nonce_or_a_key(key, tmp_path):
    scenario = Scenario(mode="udp", file_size=300_000, loss=0.05, hosts=1)
    headers = []
    for out in (tmp_path / "first", tmp_path / "second"):
        report = run(scenario, out=out, key_file=tmp_path / "key")
        assert (report.ok, report.bytes.repair > 0, report.bytes.payload) == (True, True, 720_000)
        sent = list(datagrams_in(out / "broadcast.bin"))
        assert max(map(len, sent)) == 1500 - 28
        headers += [each[3:29] for each in sent]
    assert len(set(headers)) == len(headers)
    # As docs/formats.md describes it.
    second = sent[1]
    aead = AESGCM(HKDF(SHA256(), 32, second[3:19], b"ccemu 2 round 0").derive(SECRET))
    assert len(aead.decrypt(second[17:29], second[29:], second[:29])) == 1500 - 73
    with pytest.raises(InputError, match="mode inline has no sockets"):
        run(scenario.replace(mode="inline"), key_file=tmp_path / "key")


def test_a_record_cannot_be_replayed_or_skipped():
    def records():
        return RecordCipher(Cipher(SECRET, "to user", b"nonces"))

    sender = records()
    first, second = ((each[:4], each[4:]) for each in (sender.seal(b"same"), sender.seal(b"same")))
    assert first != second
    replayed = records()
    assert replayed.open(*first) == b"same"
    for receiver, record in ((replayed, first), (records(), second)):
        with pytest.raises(ProtocolError):
            receiver.open(*record)
