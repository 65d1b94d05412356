"""Convert between a scanner's trajectory and the fields that MDF stores, for every kind of scanner."""

from recon.files import line_acquisition, patch_acquisition, spectrometer_acquisition
from recon.files.acquisition import Acquisition, point_acquisition
from recon.scanner import Scanner, Trajectory
from recon.scanner.trajectory import UnknownTrajectory


def trajectory_of(facts: Acquisition) -> Trajectory:
    """Recognise the trajectory in a file's fields. Where none fits, it is of the kind "unknown"."""
    found: Trajectory | None = facts.lissajous()
    if facts.gradient is not None:
        found = found or line_acquisition.recognise(facts) or patch_acquisition.recognise(facts)
    return found or UnknownTrajectory(frequencies_hz=facts.drive_frequencies_hz)


def acquisition_of(scanner: Scanner) -> Acquisition:
    """Describe as much of a scanner as MDF can say."""
    others = {
        "line": line_acquisition.describe,
        "patches": patch_acquisition.describe,
        "spectrometer": spectrometer_acquisition.describe,
    }
    return others.get(scanner.trajectory.encoding, point_acquisition)(scanner)
