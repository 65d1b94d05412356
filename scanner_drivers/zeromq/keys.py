"""CURVE keys, in ZeroMQ's certificate files."""

import re
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from recon.core.errors import InputError

_CURE = "`fieldfree simulate --make-keys NAME` writes NAME.key and NAME.key_secret"


def _read(path: Path, entry: str) -> bytes:
    if not zmq.has("curve"):
        raise InputError("This build of pyzmq has no CURVE. Install pyzmq from its wheel, which has.")
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"The key file {path} cannot be read ({error.strerror}). {_CURE}.") from error
    # The entries are ASCII, so dropping NULs also reads a file that an editor saved as UTF-16.
    pattern = rb"""%b\s*=\s*["'](\S{40})["']""" % entry.encode()
    match = re.search(pattern, content.replace(b"\0", b""))
    if match is None or not set(match[1]) <= set(z85.Z85CHARS):
        raise InputError(f"{path} holds no {entry} of 40 characters. {_CURE}.")
    return match[1]


def public_key(path: Path) -> bytes:
    """Read the public key from a certificate file."""
    return _read(path, "public-key")


def key_pair(path: Path) -> tuple[bytes, bytes]:
    """Read the public and the secret key from a secret certificate file."""
    return _read(path, "public-key"), _read(path, "secret-key")


def make_keys(stem: Path) -> tuple[Path, Path]:
    """Write a new pair, and return the public and the secret file."""
    public, secret = (stem.with_name(stem.name + ending) for ending in (".key", ".key_secret"))
    if public.exists() or secret.exists():
        raise InputError(f"There are keys called {stem} already. Choose another name.")
    try:
        secret.touch(mode=0o600)
        zmq.auth.create_certificates(stem.parent, stem.name)
    except OSError as error:
        raise InputError(f"{secret} cannot be written ({error.strerror}). Choose another folder.") from error
    return public, secret
