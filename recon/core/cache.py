"""Costly arrays kept on disk, keyed by all that they depend on. Any entry may be deleted at any time."""

import contextlib
import hashlib
import logging
import os
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import platformdirs

from recon.core.arrays import Array

LIMIT_BYTES = 8 * 2**30
# Increase this whenever the same inputs start to give different arrays.
_REVISION = 3
_log = logging.getLogger(__name__)

Arrays = dict[str, Array]


def cache_folder() -> Path:
    """Return the cache's folder: FIELDFREE_CACHE, or else the user's cache folder."""
    return Path(os.environ.get("FIELDFREE_CACHE") or platformdirs.user_cache_path("fieldfree", False))


def fingerprint(parts: Iterable[object]) -> str:
    """Hash a cache key: arrays by content, files by size and modification time, and all else by `repr`."""
    digest = hashlib.sha256(str(_REVISION).encode())
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.shape}{part.dtype}".encode())
            digest.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        elif isinstance(part, Path):
            status = part.stat()
            digest.update(repr((str(part.resolve()), status.st_size, status.st_mtime_ns)).encode())
        else:
            digest.update(repr(part).encode())
        digest.update(b"\0")
    return digest.hexdigest()[:32]


def cached(name: str, key: Iterable[object], build: Callable[[], Arrays]) -> Arrays:
    """Return the stored result of `build` for this key. A missing or damaged entry is built again."""
    path = cache_folder() / f"{name}-{fingerprint(key)}.npz"
    arrays = load(path)
    if arrays is None:
        arrays = build()
        store(path, arrays)
    return arrays


def load(path: Path) -> Arrays | None:
    """Read a cache entry, or return None if it is missing or damaged."""
    try:
        with path.open("rb") as file, np.load(file) as archive:
            arrays = dict(archive)
    except FileNotFoundError:
        return None
    except Exception as error:  # The archive's checksums report damage through many exception types.
        _log.info("Rebuilding the damaged cache entry %s: %s", path, error)
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return arrays or None


def store(path: Path, arrays: Arrays) -> None:
    """Write a cache entry atomically, and evict the least recently used. A failure is only logged."""
    unfinished = path.with_suffix(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with unfinished.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)
        unfinished.replace(path)
        _drop_least_used(path.parent)
    except OSError as error:
        _log.warning("Cannot write the cache (%s). Set FIELDFREE_CACHE to a folder with room.", error)
        with contextlib.suppress(OSError):
            unfinished.unlink()


def _drop_least_used(folder: Path) -> None:
    entries = []
    for path in folder.glob("*-" + "[0-9a-f]" * 32 + ".*"):
        with contextlib.suppress(FileNotFoundError):
            entries.append((path.stat().st_mtime, path.stat().st_size, path))
    total = 0
    for index, (_, size, path) in enumerate(sorted(entries, reverse=True)):
        total += size
        if index and total > LIMIT_BYTES:
            path.unlink(missing_ok=True)
