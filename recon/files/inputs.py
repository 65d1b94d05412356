"""Size limits, input checks and error translation shared by all file readers."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import psutil
from pydantic import ValidationError

from recon.core.arrays import Array
from recon.core.errors import InputError

MAXIMUM_FRAMES = 10**8
MAXIMUM_VOXELS = 2**27
MAXIMUM_ARRAY_BYTES = 2**32
"""Limit for an array that has to be read whole."""
MAXIMUM_FIELD_BYTES = 2**30
"""Limit for one metadata field."""
MAXIMUM_TEXT_BYTES = 2**28
BLOCK_BYTES = 2**25
"""How much of a large array is in memory at a time."""


def first_bytes(path: Path, count: int = 512) -> bytes:
    """Read the first bytes of a file. Raise `InputError` if it is missing, empty or not a regular file."""
    with reading(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name and the folder.")
        if not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Save the data to a file first.")
        with path.open("rb") as file:
            start = file.read(count)
    if not start:
        raise InputError(f"{path} is empty. Save or copy it again.")
    return start


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Convert any exception raised while reading `path` into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path} may not be read. Check its permissions, and close it elsewhere.") from error
    except ValidationError as error:
        problem = error.errors()[0]
        fact = " ".join([*map(str, problem["loc"]), problem["msg"].removeprefix("Value error, ")])
        raise InputError(f"{path} describes an impossible scanner ({fact}). Export it again.") from error
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise InputError(f"{path} is damaged or cut short ({cause}). Copy or export it again.") from error


def check_count(path: Path, what: str, count: int, limit: int) -> None:
    """Raise `InputError` if a count stated in a file exceeds its limit."""
    if count > limit:
        raise InputError(
            f"{path} announces {count:,} {what}; the limit is {limit:,}. If it is not damaged, split it."
        )


def check_memory(path: Path, shape: Sequence[int], item_bytes: int, cure: str) -> None:
    """Raise `InputError` if an array of this shape would not fit in the available memory."""
    needed = math.prod(shape) * item_bytes
    if needed > BLOCK_BYTES and needed > (free := psutil.virtual_memory().available):
        raise InputError(
            f"Reading {path} takes {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB are free. {cure}"
        )


def check_finite(path: Path, values: Array, where: str) -> None:
    """Raise `InputError` if the values contain NaN or infinity."""
    if values.dtype.kind in "fc" and not np.isfinite(values).all():
        raise InputError(
            f"{path} has NaN or infinite values in {where}. Remove or replace them, or export it again."
        )
