"""Key files: CURVE pairs as ZeroMQ's certificates, shared keys, senders' keys and passwords."""

import os
import re
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from thinwire.stages.errors import InputError, OutputError
from thinwire.stages.files import atomic_write, read_text
from thinwire.transports.confirmed.envelope import SENDER_IDS, sender_key

_MAX_KEY_FILE_BYTES = 1 << 16


class SenderKey(NamedTuple):
    """A key of confirmed delivery that speaks only as one id."""

    sender: int
    key: bytes


def write_key_pair(name: Path) -> tuple[Path, Path]:
    """Make NAME.key, to hand out, and NAME.key_secret, which only its owner can read."""
    public_path, secret_path = _new_files(name, ".key", ".key_secret")
    public, secret = zmq.curve_keypair()
    certificate = b'metadata\ncurve\n    public-key = "%s"\n' % public
    with atomic_write(secret_path, mode=0o600) as file:
        file.write(
            b'# Secret: never share this file.\n%s    secret-key = "%s"\n' % (certificate, secret)
        )
    with atomic_write(public_path) as file:
        file.write(b"# Public: give this file to the other end.\n" + certificate)
    return public_path, secret_path


def write_shared_key(name: Path) -> Path:
    """Make NAME.key_shared, which only its owner can read."""
    (path,) = _new_files(name, ".key_shared")
    with atomic_write(path, mode=0o600) as file:
        file.write(b"# Secret: give this file only to the ends of your link.\n")
        file.write(b'shared-key = "%s"\n' % secrets.token_hex(16).encode())
    return path


def read_shared_key(path: Path) -> bytes | None:
    """The key in a NAME.key_shared file, or None if it is another kind of file."""
    text = read_text(path, _MAX_KEY_FILE_BYTES)
    if _value_of("sender-key", text) is not None:
        raise InputError(
            f"{path}: this key speaks only as one id, in 'thinwire talk'; "
            "give the team's NAME.key_shared here"
        )
    return _hex_key(path, "shared", text)


def write_sender_key(name: Path, team_key: bytes, sender: int) -> Path:
    """Make NAME.key_sender, which only its owner can read."""
    key = sender_key(team_key, sender)
    (path,) = _new_files(name, ".key_sender")
    with atomic_write(path, mode=0o600) as file:
        file.write(b"# Secret: give this file only to the sender with this id.\n")
        file.write(b'sender-id = %d\nsender-key = "%s"\n' % (sender, key.hex().encode()))
    return path


def read_sender_key(path: Path) -> SenderKey | None:
    """What is in a NAME.key_sender file, or None if it is another kind of file."""
    text = read_text(path, _MAX_KEY_FILE_BYTES)
    if (key := _hex_key(path, "sender", text)) is None:
        return None
    sender = _value_of("sender-id", text) or ""
    if not re.fullmatch("[0-9]{1,5}", sender) or int(sender) not in SENDER_IDS:
        raise InputError(f"{path}: a sender's key needs a sender-id from 1 to {SENDER_IDS[-1]}")
    return SenderKey(int(sender), key)


def read_password(path: Path) -> str:
    """The one line of a file, with any spaces that it has."""
    lines = [line for line in read_text(path, _MAX_KEY_FILE_BYTES).split("\n") if line.strip()]
    if len(lines) != 1:
        raise InputError(f"{path}: should hold a password on one line, and nothing else")
    return lines[0]


def read_public_key(path: Path) -> bytes:
    """The key in a NAME.key file."""
    return _read_key(path, "public")


def read_secret_key(path: Path) -> bytes:
    """The key in a NAME.key_secret file, refused if other users could have read it."""
    key = _read_key(path, "secret")
    _check_private(path)
    return key


def read_allow_list(paths: Sequence[Path]) -> frozenset[bytes]:
    """The public keys in these files, and in the .key files of these folders."""
    keys: set[bytes] = set()
    for path in paths:
        files = sorted(path.glob("*.key")) if path.is_dir() else [path]
        if not files:
            raise InputError(f"{path}: no .key file in this folder")
        keys.update(map(read_public_key, files))
    return frozenset(keys)


def _new_files(name: Path, *suffixes: str) -> list[Path]:
    if name.name in ("", ".."):
        raise OutputError(f"'{name}' is a folder; give the keys a name, such as {name / 'server'}")
    paths = [Path(f"{name}{suffix}") for suffix in suffixes]
    for path in filter(os.path.lexists, paths):
        raise OutputError(f"{path} exists; a key is never overwritten, so remove it first")
    return paths


def _value_of(name: str, text: str) -> str | None:
    found = re.search(rf"""^\s*{name}\s*=\s*["']?([^\s"']*)""", text, re.M)
    return found[1] if found else None


def _hex_key(path: Path, kind: str, text: str) -> bytes | None:
    if (digits := _value_of(f"{kind}-key", text)) is None:
        return None
    if not re.fullmatch("[0-9a-fA-F]{32}", digits):
        raise InputError(f"{path}: a {kind} key has 32 hexadecimal digits")
    _check_private(path)
    return bytes.fromhex(digits)


def _check_private(path: Path) -> None:
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"{path}: other users have access to this secret key; chmod 600 it")


def _read_key(path: Path, kind: str) -> bytes:
    text = read_text(path, _MAX_KEY_FILE_BYTES)
    found = re.search(rf"""^\s*{kind}-key\s*=\s*["']?([^\s"']{{40}})["']?\s*$""", text, re.M)
    key = found[1].encode() if found else b""
    if not key or not set(key) <= set(z85.Z85CHARS) or not _fits_32_bytes(key):
        suffix = ".key" if kind == "public" else ".key_secret"
        raise InputError(f"{path}: no {kind} key in it; give a {suffix} file of 'thinwire keygen'")
    return key


def _fits_32_bytes(key: bytes) -> bool:
    """Five Z85 characters can spell more than four bytes hold."""
    digits = [z85.Z85MAP[character] for character in key]
    groups = (digits[first : first + 5] for first in range(0, len(digits), 5))
    return all(sum(d * 85 ** (4 - n) for n, d in enumerate(group)) < 1 << 32 for group in groups)
