"""WAVEDESC, the block that describes a LeCroy record, in template LECROY_2_3."""

import numpy as np

TEMPLATE = "LECROY_2_3"

_FIELDS = {
    "name": (0, "S16"),
    "template": (16, "S16"),
    "is_16_bit": (32, "i2"),
    "is_little_endian": (34, "i2"),
    "descriptor_bytes": (36, "i4"),
    "text_bytes": (40, "i4"),
    "trigger_bytes": (48, "i4"),
    "interleave_bytes": (52, "i4"),
    "sample_bytes": (60, "i4"),
    "instrument": (76, "S16"),
    "points": (116, "i4"),
    "points_on_screen": (120, "i4"),
    "first_valid": (124, "i4"),
    "last_valid": (128, "i4"),
    "first_point": (132, "i4"),
    "sparsing": (136, "i4"),
    "segments": (144, "i4"),
    "sweeps": (148, "i4"),
    "gain": (156, "f4"),
    "offset": (160, "f4"),
    "top_count": (164, "f4"),
    "bottom_count": (168, "f4"),
    "bits": (172, "i2"),
    "segments_wanted": (174, "i2"),
    "interval_s": (176, "f4"),
    "first_sample_s": (180, "f8"),
    "screen_edge_s": (188, "f8"),
    "vertical_unit": (196, "S48"),
    "horizontal_unit": (244, "S48"),
    "second": (296, "f8"),
    "minute": (304, "u1"),
    "hour": (305, "u1"),
    "day": (306, "u1"),
    "month": (307, "u1"),
    "year": (308, "i2"),
    "record_type": (316, "i2"),
    "probe": (328, "f4"),
    "source": (344, "i2"),
}

DESCRIPTOR = np.dtype(
    {
        "names": list(_FIELDS),
        "offsets": [offset for offset, _ in _FIELDS.values()],
        "formats": [kind for _, kind in _FIELDS.values()],
        "itemsize": 346,
    }
)
"""The fields that are used, in the computer's byte order. Volts are gain * count - offset."""
