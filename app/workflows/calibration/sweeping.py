"""Measure many positions of a hybrid calibration in one run, as a sweep of offset fields."""

import time
from collections import deque
from collections.abc import Callable, Sequence

from app.loop import Runner
from app.workflows.calibration.sampling import check_clipping
from recon.calibration.averaging import Averager
from recon.calibration.plan import Plan
from recon.core.arrays import Array
from recon.core.frame import Frame
from recon.files.calibration_journal import Entry
from recon.files.monitoring import mean_monitored, monitored


class OffsetSweep:
    """One sweep over `voxels`. A position of which a frame is lost is left out, to be measured again."""

    def __init__(self, runner: Runner, plan: Plan, voxels: Sequence[int]) -> None:
        settings = runner.settings
        self._runner, self._plan, self._voxels = runner, plan, voxels
        self._options = settings.calibration
        self._averager = Averager(settings.scanner, plan.band, settings.recon.corrections.trigger_shift_s)
        self._frames: list[Frame] = []
        self._records: deque[tuple[Entry, Array]] = deque()
        self._seen: set[int] = set()
        self._lost_before = runner.tally.lost

    def run(self, keep: Callable[[Entry, Array], None], check: Callable[[], None]) -> None:
        """Sweep. `keep` gets each position on this thread, also those before a fault. `check` may raise."""

        def hand_over() -> None:
            while self._records:
                keep(*self._records.popleft())

        def hand_over_and_check() -> None:
            hand_over()
            check()

        offsets_t, averages = self._plan.offset_fields, self._options.averages
        assert offsets_t is not None
        self._runner.sweep_offsets(offsets_t[list(self._voxels)], averages)
        try:
            self._runner.capture(len(self._voxels) * averages, self._add, hand_over_and_check)
        finally:
            hand_over()

    def _add(self, frame: Frame) -> None:
        averages = self._options.averages
        step = frame.number // averages
        self._frames = [*(held for held in self._frames if held.number // averages == step), frame]
        voxel = self._voxels[step % len(self._voxels)]
        if len(self._frames) < averages or voxel in self._seen:
            return
        clipped = sum(held.is_clipped for held in self._frames)
        check_clipping(clipped, self._options)
        for held in self._frames:
            self._averager.add(held)
        lost, self._lost_before = self._runner.tally.lost - self._lost_before, self._runner.tally.lost
        values = mean_monitored([monitored(held) for held in self._frames])
        self._seen.add(voxel)
        entry = Entry(voxel, 0, time.time(), averages, clipped, lost, values)
        self._records.append((entry, self._averager.take()))
