"""Values monitored with each frame, stored under `/measurement/_monitoring` as in MPIMeasurements.jl."""

from collections.abc import Mapping, Sequence

import numpy as np

from recon.core.arrays import Array
from recon.core.frame import Frame

Monitored = Mapping[str, Array]
"""The values of one frame or position, by the name of their dataset."""
_GROUP = "measurement/_monitoring"


def monitored(frame: Frame) -> Monitored:
    """Return what a frame has of each dataset, as float32 or complex64."""
    values = {}
    if frame.temperatures_celsius:
        values["temperature/observed"] = np.array(frame.temperatures_celsius, "<f4")
    if drive := frame.drive:  # Both are (periods, frequencies, coils).
        values["driveField/observed"] = drive.observed_t.astype("<c8")
        values["driveField/applied"] = np.broadcast_to(drive.applied_v, drive.observed_t.shape).astype("<c8")
    return values


def mean_monitored(frames: Sequence[Monitored]) -> Monitored:
    """Average each dataset over the frames that have it."""
    names = dict.fromkeys(name for values in frames for name in values)
    return {name: np.mean([values[name] for values in frames if name in values], axis=0) for name in names}


def monitoring_fields(count: int, blocks: Sequence[tuple[int, str, Array]]) -> dict[str, Array]:
    """Assemble the datasets of a file with `count` frames. Frames without a value get NaN.

    Each block is (first frame, dataset's name, (frames, ...) values). The last block decides the shape, since
    a background from before a change of sensors can only come first.
    """
    last = {name: values for _, name, values in blocks}
    fields = {name: np.full((count, *like.shape[1:]), np.nan, like.dtype) for name, like in last.items()}
    for first, name, values in blocks:
        part = fields[name][first : first + len(values)]
        if part.shape[1:] == values.shape[1:]:
            part[...] = values[: len(part)]
    return {f"{_GROUP}/{name}": values for name, values in fields.items()}
