"""The `[scanner]` table."""

from typing import Annotated, Self

from pydantic import SerializeAsAny, model_validator

from recon.model import Model, chosen_by_kind, setting
from recon.scanner.particles import Particles
from recon.scanner.receiver import Receiver
from recon.scanner.trajectory import TRAJECTORIES, Trajectory

MAXIMUM_FRAME_VALUES = 2**28


class Scanner(Model):
    name: str = setting("", "A label for the window and for files.")
    sample_rate_hz: float = setting(..., "The ADC's rate.", gt=0)
    samples: int = setting(..., "Samples in a frame, for each channel.", ge=2)
    periods: int = setting(1, "Equal parts of a frame that are transformed apart, as in MDF.", ge=1)
    trigger_s: float = setting(0.0, "Trigger point: the sequence's time at a frame's first sample.")
    frame_interval_s: float | None = setting(
        None, "From one frame's start to the next. If left out, frames follow without a gap.", gt=0
    )
    stored_bins: tuple[int, ...] = setting((), "The only frequency bins that frames hold. Files set this.")
    trajectory: Annotated[SerializeAsAny[Trajectory], chosen_by_kind(lambda: TRAJECTORIES)]
    receiver: Receiver = Receiver()
    particles: Particles = Particles()

    @model_validator(mode="after")
    def _frame_is_possible(self) -> Self:
        if self.samples % self.periods:
            raise ValueError(
                f"{self.samples} samples do not divide into {self.periods} periods; change either"
            )
        if self.samples * self.receiver.channels > MAXIMUM_FRAME_VALUES:
            raise ValueError(f"a frame may hold {MAXIMUM_FRAME_VALUES:,} values in all; lower samples")
        return self

    @property
    def frame_shape(self) -> tuple[int, int]:
        return self.receiver.channels, self.samples

    @property
    def duration_s(self) -> float:
        return self.samples / self.sample_rate_hz

    @property
    def interval_s(self) -> float:
        return self.frame_interval_s or self.duration_s

    @property
    def period_samples(self) -> int:
        return self.samples // self.periods

    @property
    def bin_width_hz(self) -> float:
        return self.sample_rate_hz / self.period_samples

    @property
    def is_periodic(self) -> bool:
        return self.trajectory.repeats_after(1 / self.bin_width_hz)

    @property
    def cache_key(self) -> tuple[object, ...]:
        """All that its signal, in volts, depends on."""
        described = self.model_dump_json(
            exclude={"name": True, "frame_interval_s": True, "receiver": {"volts_per_count"}}
        )
        return described, *self.trajectory.files, *self.receiver.chain_files
