"""The `[simulator]` table."""

from typing import Literal, Self

from pydantic import model_validator

from recon.core.model import FilePath, Model, setting


class SimulatorSettings(Model):
    """Settings of the simulator's phantom, noise and imperfections."""

    paced: bool = setting(True, "Send frames at the scanner's rate. Off, as fast as they are taken.")
    seed: int = setting(0, "Seeds the noise.", ge=0)
    phantom: Literal["demo", "points", "resolution", "image"] = setting(
        "demo", "What lies in the bore. The demo is the scanner's own: in 2D a vessel, in 3D a helix."
    )
    points: tuple[tuple[float, float, float, float], ...] = setting(
        (), "For the points phantom: x, y, z in metres and the amount. Empty gives three unequal points."
    )
    image_file: FilePath | None = setting(
        None, "For the image phantom: a picture or .npy array, fitted into the view. Bright is tracer."
    )
    amount: float = setting(1.0, "Multiplies all tracer.", ge=0)
    noise_v: float = setting(3e-4, "White noise at the ADC, rms.", ge=0)
    feedthrough_v: float = setting(
        0.1, "Peak voltage that each drive frequency leaks into the receiver.", ge=0
    )
    distortion: float = setting(0.05, "Second and third harmonic of the feedthrough, relative to it.", ge=0)
    drift: float = setting(0.01, "How far the feedthrough wanders, relative to itself, over a minute.", ge=0)
    phase_drift_rad_per_s: float = setting(
        0.0, "How fast every drive's phase drifts. With drift, a phantom of many points is slow to simulate."
    )
    hidden_errors: bool = setting(
        False,
        "Give the scanner phases, strengths, a receiver and particles that differ from those configured.",
    )
    hidden_seed: int = setting(0, "Seeds those errors.", ge=0)
    background: float = setting(0.3, "Amount of magnetic dirt that stays when the bore is empty.", ge=0)
    interference_v: float = setting(0.0, "Peak voltage of a tone that is not locked to the drive.", ge=0)
    interference_hz: float = setting(3.1e6, "Frequency of that tone.", gt=0)

    @model_validator(mode="after")
    def _image_is_named(self) -> Self:
        if self.phantom == "image" and self.image_file is None:
            raise ValueError("the image phantom needs a file; set image_file")
        return self
