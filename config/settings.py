"""All settings, as one frozen tree."""

from pathlib import Path

from pydantic import field_validator

from recon.calibration.settings import CalibrationSettings
from recon.core.model import Model, setting
from recon.files.recording.settings import RecordingSettings
from recon.methods.registry import method_of
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner
from scanner_drivers.interlock.settings import InterlockSettings
from scanner_drivers.kinds import AnyDigitizerSettings
from scanner_drivers.robot.settings import RobotSettings
from scanner_drivers.simulation.digitizer import SimulatedSettings
from scanner_drivers.simulation.settings import SimulatorSettings

# Version 2 only added keys, so a file of version 1 is read as it is.
FORMAT_VERSION = 2


class Settings(Model):
    """All settings, as an immutable tree with one attribute for each TOML table.

    Make them with `load`, and derive others with `change`. docs/configuration.md lists every key.

    Attributes
    ----------
    scanner : Scanner
        The sampling, the trajectory, the receiver and the particles.
    recon : ReconSettings
        The reconstruction method and its options.
    digitizer
        The source of frames. Its `kind` decides which other keys it has.
    simulator
        The phantom and the imperfections of the simulated scanner.
    recording
        The folder and the limits for recordings and the frame history.
    calibration, robot
        How a system matrix is measured, and the stage that moves the sample.
    """

    format_version: int = setting(
        FORMAT_VERSION,
        "The version of this file format. Files of version 1 load unchanged.",
        ge=1,
        le=FORMAT_VERSION,
    )
    scanner: Scanner
    recon: ReconSettings = ReconSettings()
    digitizer: AnyDigitizerSettings = SimulatedSettings()
    interlock: InterlockSettings = InterlockSettings()
    simulator: SimulatorSettings = SimulatorSettings()
    recording: RecordingSettings = RecordingSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    robot: RobotSettings = RobotSettings()

    @property
    def makes_image(self) -> bool:
        """Whether the method makes an image. "none" gives only signals."""
        return method_of(self.scanner, self.recon).makes_image

    @field_validator("format_version")
    @classmethod
    def _becomes_current(cls, version: int) -> int:
        """Loaded settings have today's keys, and are saved with them."""
        return FORMAT_VERSION

    @property
    def input_files(self) -> list[Path]:
        """Every file that the settings name, and that no output may replace."""
        return _paths(self)


def _paths(value: object) -> list[Path]:
    if isinstance(value, Model):
        value = tuple(dict(value).values())
    if isinstance(value, tuple):
        return [path for item in value for path in _paths(item)]
    return [value] if isinstance(value, Path) and value.is_file() else []
