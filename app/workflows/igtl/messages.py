"""Packs OpenIGTLink's IMAGE, TRANSFORM and STRING messages, with the version 1 header that all clients read.

Lengths on the wire are millimetres. Times are seconds since 1970.
"""

import struct

import numpy as np

from recon.core.arrays import Array, Vector3
from recon.core.compiled import compiled
from recon.core.grid import Grid

_HEADER = struct.Struct(">H12s20sQQQ")
_IMAGE_HEADER = struct.Struct(">HBBBB3H12f3H3H")
_FLOAT32, _LITTLE_ENDIAN, _RAS, _ASCII = 10, 2, 1, 3
_ECMA_182 = 0x42F0E1EBA9EA3693
_UNKNOWN_THICKNESS_MM = 1.0
LONGEST_AXIS = 2**16 - 1


def _crc_table() -> Array:
    table = []
    for byte in range(256):
        remainder = byte << 56
        for _ in range(8):
            remainder = ((remainder << 1) ^ (_ECMA_182 * (remainder >> 63))) % 2**64
        table.append(remainder)
    return np.array(table, np.uint64)


_CRC_TABLE = _crc_table()


@compiled
def _crc(data: Array, table: Array) -> np.uint64:
    remainder = np.uint64(0)
    for byte in data:
        remainder = table[(remainder >> np.uint64(56)) ^ np.uint64(byte)] ^ (remainder << np.uint64(8))
    return remainder


def _message(kind: str, name: str, time_s: float, body: bytes) -> bytes:
    checksum = int(_crc(np.frombuffer(body, np.uint8), _CRC_TABLE))
    return _HEADER.pack(1, kind.encode(), name.encode(), int(time_s * 2**32), len(body), checksum) + body


def image_message(name: str, time_s: float, volume: Array, grid: Grid, registration: Array) -> bytes:
    """Pack a real (z, y, x) image. `registration` (4, 4) maps scanner millimetres to the client's.

    The image is declared RAS, because a TRANSFORM has no such flag and clients take it as RAS.
    """
    pitch_mm = [1e3 * pitch or _UNKNOWN_THICKNESS_MM for pitch in grid.pitch_m]
    placement = _columns(registration @ _pose(grid.center_m) @ np.diag([*pitch_mm, 1]))
    header = _IMAGE_HEADER.pack(
        1, 1, _FLOAT32, _LITTLE_ENDIAN, _RAS, *grid.size, *placement, 0, 0, 0, *grid.size
    )
    return _message("IMAGE", name, time_s, header + volume.astype("<f4", copy=False).tobytes())


def transform_message(name: str, time_s: float, position_m: Vector3, registration: Array) -> bytes:
    """Pack a position, with the scanner's axes as its orientation. See `image_message` for the rest."""
    body = struct.pack(">12f", *_columns(registration @ _pose(position_m)))
    return _message("TRANSFORM", name, time_s, body)


def string_message(name: str, time_s: float, text: str) -> bytes:
    """Pack ASCII text."""
    return _message("STRING", name, time_s, struct.pack(">HH", _ASCII, len(text)) + text.encode("ascii"))


def _pose(position_m: Vector3) -> Array:
    pose = np.eye(4)
    pose[:3, 3] = np.multiply(position_m, 1e3)
    return pose


def _columns(matrix: Array) -> Array:
    return matrix[:3].T.ravel()
