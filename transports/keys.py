"""CURVE key files, in ZeroMQ's certificate format."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import zmq
from zmq.utils import z85

from thinwire.stages.errors import InputError, OutputError
from thinwire.stages.files import atomic_write, read_text

_MAX_KEY_FILE_BYTES = 1 << 16


def write_key_pair(name: Path) -> tuple[Path, Path]:
    """Make NAME.key, to hand out, and NAME.key_secret, which only its owner can read."""
    if name.name in ("", ".."):
        raise OutputError(f"'{name}' is a folder; give the keys a name, such as {name / 'server'}")
    public_path, secret_path = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in (public_path, secret_path):
        if os.path.lexists(path):
            raise OutputError(f"{path} exists; a key is never overwritten, so remove it first")
    public, secret = zmq.curve_keypair()
    certificate = b'metadata\ncurve\n    public-key = "%s"\n' % public
    with atomic_write(secret_path, mode=0o600) as file:
        file.write(
            b'# Secret: never share this file.\n%s    secret-key = "%s"\n' % (certificate, secret)
        )
    with atomic_write(public_path) as file:
        file.write(b"# Public: give this file to the other end.\n" + certificate)
    return public_path, secret_path


def read_public_key(path: Path) -> bytes:
    """The key in a NAME.key file."""
    return _read_key(path, "public")


def read_secret_key(path: Path) -> bytes:
    """The key in a NAME.key_secret file, refused if other users could have read it."""
    key = _read_key(path, "secret")
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"{path}: other users have access to this secret key; chmod 600 it")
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
