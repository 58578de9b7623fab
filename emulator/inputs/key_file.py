"""The key file of a real network."""

from pathlib import Path

from emulator.errors import InputError
from emulator.wire.auth import NO_KEY, Key

_KEY_BYTES = range(16, 4097)


def read_key(path: str | Path | None, encrypts: bool = True) -> Key:
    """Read the shared secret, without the byte-order mark or line end that an editor may add."""
    if path is None:
        return NO_KEY
    try:
        with Path(path).open("rb") as file:
            secret = file.read(_KEY_BYTES.stop).removeprefix(b"\xef\xbb\xbf").strip()
    except OSError as error:
        raise InputError(f"key_file: cannot read {path} ({error.strerror}); check --key-file") from None
    if len(secret) not in _KEY_BYTES:
        raise InputError(
            f"key_file: {path} must hold {_KEY_BYTES[0]} to {_KEY_BYTES[-1]} bytes; make one with: "
            'python3 -c "import secrets; print(secrets.token_hex(32))" > ccemu.key'
        )
    return Key(secret, encrypts)
