"""The changes of settings and background during a recording, stored in private MDF fields."""

import contextlib
import json
import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.files.hdf5 import Fields
from recon.files.inputs import reading
from recon.files.scan import Scan

_CHANGE_FRAMES = "_fieldfree/changes/frames"
_CHANGE_SETTINGS = "_fieldfree/changes/settings"
_BACKGROUNDS = "_fieldfree/backgrounds"


@dataclass
class Timeline:
    """The changes during a recording. Each applies from its stored frame, counted from 0, until the next."""

    changes: list[tuple[int, dict[str, Any]]] = field(default_factory=list)
    """(frame, the whole tables "scanner" and "recon"). Before the first, the file's settings hold."""
    backgrounds: list[tuple[int, int, int]] = field(default_factory=list)
    """(frame, start, stop): the stored frames start to stop - 1, if any, were the background.
    Each frame had the mean of those of its own step subtracted."""

    def fields(self, frame_count: int) -> dict[str, Any]:
        """Return the MDF fields for a file of `frame_count` frames."""
        changes = [change for change in self.changes if change[0] < frame_count]
        backgrounds = [entry for entry in self.backgrounds if entry[0] < frame_count]
        return {
            _CHANGE_FRAMES: np.array([frame for frame, _ in changes], np.int64) if changes else None,
            _CHANGE_SETTINGS: [json.dumps(tables) for _, tables in changes] or None,
            _BACKGROUNDS: np.array(backgrounds, np.int64) if backgrounds else None,
        }


def read_timeline(scan: Scan) -> Timeline:
    """Read a recording's timeline. Any other file gives an empty one."""
    timeline = Timeline()
    if not (scan.settings_text and scan.format.startswith("MDF")):
        return timeline
    with contextlib.closing(Fields(scan.path)) as fields, reading(scan.path):
        if (texts := fields.texts(_CHANGE_SETTINGS)) is not None:
            frames = fields.vector(_CHANGE_FRAMES, texts.size)
            if frames is None or (np.diff(frames) <= 0).any():
                raise fields.wrong(_CHANGE_FRAMES, "is missing or out of order")
            for frame, text in zip(frames, texts.flat, strict=True):
                tables = json.loads(text)
                timeline.changes.append(
                    (int(frame), {name: dict(tables[name]) for name in ("scanner", "recon")})
                )
        if (rows := fields.array(_BACKGROUNDS)) is not None:
            timeline.backgrounds = [(int(frame), int(start), int(stop)) for frame, start, stop in rows]
            if (np.diff(rows[:, 0]) <= 0).any() or not all(
                0 <= start <= stop <= scan.frame_count and scan.is_background[start:stop].all()
                for _, start, stop in timeline.backgrounds
            ):
                raise fields.wrong(_BACKGROUNDS, "does not fit /measurement/isBackgroundFrame")
    return timeline


def usable_backgrounds(scan: Scan) -> Array:
    """Return a (frames,) mask of the background frames, less those that were undone while recording.

    A background counts as undone if a frame after it was imaged with an earlier background or with none.
    A warning says how many frames are left out.
    """
    usable, entries = scan.is_background.copy(), read_timeline(scan).backgrounds
    ends = [frame for frame, _, _ in entries[1:]] + [scan.frame_count]
    for (frame, start, stop), end in zip(entries, ends, strict=False):
        last_imaged = frame + np.flatnonzero(~scan.is_background[frame:end]).max(initial=0)
        # Undo stores the earlier background's frames once more.
        usable[_first_stored(scan, stop - 1) + 1 if start < stop else 0 : last_imaged] = False
        usable[start:stop] = True
    if undone := np.count_nonzero(scan.is_background & ~usable):
        logging.getLogger(__name__).warning(
            "%s holds %d background frames that were undone while it was recorded. They are left out.",
            scan.path, undone,
        )  # fmt: skip
    return usable


def _first_stored(scan: Scan, index: int) -> int:
    """Return the index of the first background frame that is identical to this one."""
    alike = scan.is_background.copy()
    for stamps in (scan.frame_numbers, scan.timestamps_s):
        if stamps is not None:
            alike &= stamps == stamps[index]
    copies = (int(other) for other in np.flatnonzero(alike[:index]))
    same = (other for other in copies if np.array_equal(scan.read_samples(other), scan.read_samples(index)))
    return next(same, index)
