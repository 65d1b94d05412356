"""Choose which frames of a stored scan are imaged, and which of them are averaged into one image."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from recon.core.errors import InputError


class Played(NamedTuple):
    """One frame as a replay plays it. Its indices count the scan's foreground frames."""

    members: tuple[int, ...]
    """The frames whose mean it is. All are the same step of a sweep."""
    last: int
    """The last frame of the image that it belongs to."""
    ends_image: bool
    """False if it only fills a step of that image's sweep."""


@dataclass(frozen=True)
class FrameChoice:
    """A slice of a scan's foreground frames, and how many consecutive ones of those make an image."""

    select: slice | None = None
    average: int | None = 1
    """None averages all."""

    @classmethod
    def of(cls, select: slice | str | int | None, average: int | str | None) -> Self:
        """Check the values of --select and --average, or of a script's `select` and `average`."""
        return cls(None if select is None else _slice(select), 1 if average is None else _count(average))

    def selected(self, count: int, path: Path) -> range:
        """Return the indices of the selected frames among `count`. Raise `InputError` if there are none."""
        frames = range(count)[self.select or slice(None)]
        if self.select and not frames:
            raise InputError(
                f"--select leaves none of the {count:,} foreground frames of {path}. They count from 0, and "
                "STOP is left out, as in a Python slice."
            )
        return frames

    def plan(self, selected: range, steps: Sequence[int], sweep: int) -> list[Played]:
        """List the frames to play. `steps` has each foreground frame's step in a sweep of `sweep` steps.

        An image of a sweep needs a frame of every step. So an image's frames are averaged step by step, and
        the steps that they lack are filled from the sweep that leads up to the last, selected or not.
        """
        size = self.average or len(selected)
        played: list[Played] = []
        newest: dict[int, int] = {}
        for start in range(0, len(selected), size):
            group, by_step = selected[start : start + size], dict[int, list[int]]()
            for index in group:
                by_step.setdefault(steps[index], []).append(index)
            last = group[-1]
            for index in range(last - 1, max(last - sweep, -1), -1):
                if newest.get(steps[index], -1) < index:
                    by_step.setdefault(steps[index], [index])
            for step, members in sorted(by_step.items(), key=lambda pair: pair[1][-1]):
                played.append(Played(tuple(members), last, members[-1] == last))
                newest[step] = members[-1]
        return played


def _slice(select: slice | str | int) -> slice:
    try:
        if isinstance(select, slice):
            given = select.start, select.stop, select.step
            parts = [None if part is None else operator.index(part) for part in given]
        elif isinstance(select, str):
            parts = [int(part) if part.strip() else None for part in select.split(":")]
        else:
            parts = [operator.index(select)]
        if len(parts) == 1:
            parts.append(operator.index(parts[0]) + 1 or None)  # type: ignore[arg-type]
        chosen = slice(*parts)
    except (TypeError, ValueError):
        raise InputError(
            f"--select {select} is no slice. Write START:STOP or START:STOP:STEP in whole numbers, such as "
            "10:20, :5 or ::2."
        ) from None
    if chosen.step is not None and chosen.step < 1:
        raise InputError(f"--select {select} has a step of {chosen.step}. Give one of 1 or more.")
    return chosen


def _count(average: int | str) -> int | None:
    text = str(average).strip().lower()
    if text == "all":
        return None
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"--average {average} is no number of frames. Give a whole number from 1, or all.")
    return int(text)
