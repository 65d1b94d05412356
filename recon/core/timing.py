"""How long each stage of one frame took."""

from time import perf_counter

from recon.core.drift import Drift


class StageClock:
    """A stopwatch that sums the seconds spent in each named stage, in `stages_s`."""

    def __init__(self) -> None:
        self.stages_s: dict[str, float] = {}
        self.drift: Drift | None = None
        """The clock goes with a frame through all stages, so it also carries the drift, if that was read."""
        self._last = perf_counter()

    def lap(self, stage: str) -> None:
        """Add the time since the last lap to a stage."""
        now = perf_counter()
        self.stages_s[stage] = self.stages_s.get(stage, 0.0) + now - self._last
        self._last = now
