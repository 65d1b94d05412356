"""The `[recon.corrections]` table."""

from typing import Literal, Self

from pydantic import model_validator

from recon.core.model import Model, setting


class Corrections(Model):
    """Settings of the corrections to a frame's spectrum."""

    background: bool = setting(True, "Subtract the signal of the empty bore, once there is one.")
    background_timing: Literal["mean", "latest", "interpolated"] = setting(
        "mean",
        "Which of a file's background frames serve a frame: all, the last run before it, or the runs on "
        "either side, at their true times.",
    )
    band_pass: bool = setting(True, "Keep only the band below. Off keeps all but DC.")
    min_frequency_hz: float = setting(0.0, "Lower edge of the band, included.", ge=0)
    max_frequency_hz: float | None = setting(None, "Upper edge. If left out, half the sample rate.", gt=0)
    peak_filter: bool = setting(True, "Remove the drive frequencies.")
    peak_harmonics: int = setting(
        1, "How many multiples of each drive frequency the peak filter removes.", ge=1, le=1000
    )
    peak_width_hz: float | None = setting(
        None,
        "The peak filter's half-width. If left out, it removes one bin, or five if the drive "
        "does not fit a frame.",
        ge=0,
    )
    receive_chain: bool = setting(True, "Divide by the receive chain's response.")
    chain_guard: float = setting(
        0.01, "Below this fraction of the chain's greatest gain, the correction fades out.", gt=0, le=1
    )
    relaxation: bool = setting(True, "Undo the particles' Debye relaxation with a Wiener filter.")
    relaxation_noise: float = setting(0.03, "The relaxation filter's noise over signal, as amplitudes.", ge=0)
    derivative: bool = setting(False, "Differentiate in time, for a front end that records the moment.")
    trigger_shift_s: float = setting(0.0, "How much later than scanner.trigger_s the frames really start.")
    track_phase: bool = setting(
        False, "Measure the drives' phases in each frame, and undo their drift in frame and background."
    )

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.max_frequency_hz is not None and self.max_frequency_hz < self.min_frequency_hz:
            raise ValueError("max_frequency_hz lies below min_frequency_hz; raise it")
        return self
