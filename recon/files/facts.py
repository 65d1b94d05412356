"""Describe an open scan, scanner or image file in plain values that JSON can hold, in SI units."""

from typing import Any

import numpy as np

from recon.core.grid import Grid
from recon.files.acquisition import Acquisition
from recon.files.images.reading import ImageFile
from recon.files.scan import Scan
from recon.scanner import Scanner

Facts = dict[str, Any]


def _describe_grid(grid: Grid) -> Facts:
    return {
        "grid_size": list(grid.size),
        "field_of_view_m": list(grid.extent_m) if grid.has_scale else None,
        "center_m": list(grid.center_m) if grid.has_scale else None,
    }


def describe_images(images: ImageFile) -> Facts:
    """Summarise the count, interval and grid of an image series."""
    counts = {"images": len(images), "tracers": images.tracers, "image_interval_s": images.interval_s}
    return counts | _describe_grid(images.grid)


def describe_scanner(scanner: Scanner, acquisition: Acquisition) -> Facts:
    """Summarise a scanner's fields and sampling."""
    gradient: Any = None
    if acquisition.gradient is not None:
        first = acquisition.gradient[0, 0]
        gradient = (np.diag(first) if not (first - np.diag(np.diag(first))).any() else first).tolist()
        gradient = gradient if (acquisition.gradient == first).all() else "changes within a frame"
    strengths = acquisition.strengths_t
    is_known = strengths is not None and strengths.any()
    return {
        "scanner": scanner.name,
        "topology": acquisition.topology,
        "trajectory": scanner.trajectory.kind,
        "gradient_t_per_m": gradient,
        "drive_frequencies_hz": list(scanner.trajectory.drive_frequencies_hz) or None,
        "drive_strengths_t": strengths[0, acquisition.is_driven].tolist()
        if strengths is not None and is_known
        else None,
        "channels": scanner.receiver.channels,
        "periods": scanner.periods,
        "samples_per_period": scanner.period_samples,
        "sample_rate_hz": scanner.sample_rate_hz,
        "averages": acquisition.averages,
        "frame_interval_s": scanner.interval_s,
        "start_time": acquisition.start_time,
    }


def describe_scan(scan: Scan) -> Facts:
    """Summarise a scan's frames, scanner, corrections and calibration grid."""
    backgrounds, calibration = int(scan.is_background.sum()), scan.calibration
    chain = "included" if scan.transfer_function else "none"
    facts: Facts = {
        "format": scan.format,
        "content": "calibration" if calibration else "measurement",
        "frames": scan.frame_count,
        "foreground_frames": scan.frame_count - backgrounds,
        "background_frames": backgrounds,
        "domain": "frequency" if scan.is_spectra else "time",
        "frequencies": len(scan.bins),
        "frequency_range_hz": (scan.bins[[0, -1]] * scan.scanner.bin_width_hz).tolist(),
        **describe_scanner(scan.scanner, scan.acquisition),
        "simulated": scan.is_simulation,
        "background_corrected": scan.is_background_corrected,
        "transfer_function": "already corrected" if scan.is_transfer_function_corrected else chain,
    }
    if calibration:
        facts |= {"method": calibration.method, **_describe_grid(calibration.grid)}
        facts |= {"positions": len(calibration.voxels), "has_snr": calibration.snr is not None}
    return facts | scan.labels | {"notes": scan.notes}
