"""The `[scanner]` table."""

from typing import Annotated, Self

from pydantic import SerializeAsAny, model_validator

from recon.core.model import Model, chosen_by_kind, setting
from recon.scanner.alignment import Alignment
from recon.scanner.kinds import TRAJECTORIES
from recon.scanner.measured_fields import MeasuredFields
from recon.scanner.particles import Particles
from recon.scanner.receiver import Receiver
from recon.scanner.trajectory import Trajectory, UnknownTrajectory

MAXIMUM_FRAME_VALUES = 2**28


class Scanner(Model):
    """The description of a scanner: its sampling, trajectory, receiver and tracer.

    Parameters
    ----------
    name : str, optional
        A label for the window and for files.
    sample_rate_hz : float
        The ADC's sample rate in Hz.
    samples : int
        Samples in a frame, for each channel.
    periods : int, optional
        The number of equal parts of a frame that are Fourier transformed separately, as in MDF.
    trigger_s : float, optional
        The time in the drive sequence of a frame's first sample, in seconds.
    frame_interval_s : float, optional
        Seconds from one frame's start to the next. By default frames follow without a gap.
    stored_bins : tuple of int, optional
        The only frequency bins that frames hold. File readers set this.
    trajectory : Trajectory or dict, optional
        The drive and selection fields. In a dictionary, `kind` selects the class. Unknown by default.
    receiver : Receiver, optional
        The coils, receive chain and ADC gain.
    particles : Particles, optional
        The tracer.
    fields : MeasuredFields or dict, optional
        A measured selection field, in place of the ideal gradient.
    """

    name: str = setting("", "A label for the window and for files.")
    sample_rate_hz: float = setting(..., "The ADC's rate.", gt=0)
    samples: int = setting(..., "Samples in a frame, for each channel.", ge=2)
    periods: int = setting(
        1, "Equal parts of a frame that are Fourier transformed separately, as in MDF.", ge=1
    )
    trigger_s: float = setting(0.0, "Trigger point: the sequence's time at a frame's first sample.")
    frame_interval_s: float | None = setting(
        None, "From one frame's start to the next. If left out, frames follow without a gap.", gt=0
    )
    stored_bins: tuple[int, ...] = setting((), "The only frequency bins that frames hold. Files set this.")
    trajectory: Annotated[SerializeAsAny[Trajectory], chosen_by_kind(lambda: TRAJECTORIES)] = (
        UnknownTrajectory()
    )
    receiver: Receiver = Receiver()
    particles: Particles = Particles()
    fields: MeasuredFields = MeasuredFields()
    alignment: Alignment = Alignment()

    @model_validator(mode="after")
    def _frame_is_possible(self) -> Self:
        if self.samples % self.periods:
            raise ValueError(
                f"{self.samples} samples do not divide into {self.periods} periods; change either"
            )
        if self.samples * self.receiver.channels > MAXIMUM_FRAME_VALUES:
            raise ValueError(f"a frame may hold {MAXIMUM_FRAME_VALUES:,} values in all; lower samples")
        return self

    @model_validator(mode="after")
    def _field_map_suits(self) -> Self:
        if self.fields.selection_file and self.trajectory.kind != "lissajous":
            raise ValueError(
                f"a measured selection field is for a 'lissajous' trajectory, and this is "
                f"'{self.trajectory.kind}'; remove scanner.fields.selection_file"
            )
        if self.fields.degree and not self.fields.selection_file:
            raise ValueError("fields.degree is for a field map; set fields.selection_file, or remove it")
        return self

    @model_validator(mode="after")
    def _alignment_suits(self) -> Self:
        alignment, trajectory = self.alignment, self.trajectory
        if alignment.is_empty:
            return self
        if not trajectory.can_be_aligned:
            raise ValueError(
                f"a '{trajectory.kind}' trajectory takes no alignment; remove [scanner.alignment]"
            )
        alignment.check_counts(len(trajectory.drive_frequencies_hz), self.receiver.channels)
        if trajectory.encoding != "line" and any(
            (alignment.angle_rad, alignment.line_offset_m, *alignment.axis_m)
        ):
            raise ValueError(
                "alignment.angle_rad, axis_m and line_offset_m are for a field-free line; remove them"
            )
        if alignment.reversed and trajectory.kind == "lissajous":
            raise ValueError("alignment.reversed is for a travelling wave or a field-free line; remove it")
        found = list(zip(alignment.high_pass_hz, alignment.resonance_hz, alignment.quality, strict=True))
        has_own_chain = found and found != [chain[:3] for chain in self.receiver.modelled_chains]
        if has_own_chain and (self.receiver.chain_files or self.receiver.chain_corrected):
            raise ValueError(
                "the alignment holds a fitted receive chain, but here the chain is measured or already "
                "divided out; align anew with such scans, or remove [scanner.alignment]"
            )
        if not 1e-9 <= self.particles.diameter_m * alignment.diameter_factor <= 2e-7:
            raise ValueError("alignment.diameter_factor takes the diameter outside 1 to 200 nm; align anew")
        return self

    @property
    def as_designed(self) -> Self:
        """The scanner without its alignment: what a digitizer is told."""
        return self if self.alignment.is_empty else self.replace(alignment=Alignment())

    @property
    def as_built(self) -> Self:
        """The scanner with its alignment folded into trajectory, receiver and particles: what is imaged.

        Of the alignment it keeps only the feedthrough, from which drift is measured.
        """
        alignment, particles = self.alignment, self.particles
        if alignment == alignment.remainder:
            return self
        return self.replace(
            trajectory=self.trajectory.aligned(alignment),
            receiver=self.receiver.aligned(alignment),
            particles=particles.replace(
                diameter_m=particles.diameter_m * alignment.diameter_factor,
                relaxation_s=max(0.0, particles.relaxation_s + alignment.added_relaxation_s),
            ),
            alignment=alignment.remainder,
        )

    @property
    def frame_shape(self) -> tuple[int, int]:
        """The shape of a frame's samples: (channels, samples)."""
        return self.receiver.channels, self.samples

    @property
    def duration_s(self) -> float:
        """The length of a frame in seconds."""
        return self.samples / self.sample_rate_hz

    @property
    def interval_s(self) -> float:
        """The time from one frame's start to the next, in seconds."""
        return self.frame_interval_s or self.duration_s

    @property
    def period_samples(self) -> int:
        """The number of samples in one period."""
        return self.samples // self.periods

    @property
    def bin_width_hz(self) -> float:
        """The spacing of a period's frequency bins, in Hz."""
        return self.sample_rate_hz / self.period_samples

    @property
    def is_periodic(self) -> bool:
        """Whether the drive repeats exactly after one period."""
        return self.trajectory.repeats_after(1 / self.bin_width_hz)

    @property
    def cache_key(self) -> tuple[object, ...]:
        """Everything that the signal in volts depends on, for use as a cache key."""
        described = self.model_dump_json(
            exclude={
                "name": True,
                "alignment": {"feedthrough_v", "feedthrough_rad"},
                "frame_interval_s": True,
                "receiver": {"volts_per_count"},
            }
        )
        return described, *self.trajectory.files, *self.receiver.chain_files
