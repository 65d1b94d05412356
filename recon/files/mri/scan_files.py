"""An ISMRMRD file as a scan, with all the samples of an image, or of a stack of slices, in each frame."""

from pathlib import Path
from typing import Any

import numpy as np

from recon.core.arrays import Array
from recon.files.hdf5 import Fields
from recon.files.inputs import reading
from recon.files.layout import ArrayLayout
from recon.files.mri.ismrmrd_layout import Layout, read_layout, read_readouts
from recon.files.scan import Scan
from recon.scanner import Scanner
from recon.scanner.k_space.samples import as_channels
from recon.scanner.k_space.trajectory import UNKNOWN_RATE_HZ, KSpaceTrajectory
from recon.scanner.receiver import Receiver


class IsmrmrdScan(Scan):
    """An MRI scan in an ISMRMRD file."""

    format = "ISMRMRD"

    def __init__(self, path: Path) -> None:
        self.layout = layout = read_layout(path)
        self._slices = _slices_in_a_frame(layout)
        with reading(path):
            scanner = Scanner(
                name=layout.header.text("acquisitionSystemInformation/systemModel"),
                sample_rate_hz=1 / layout.dwell_s if layout.dwell_s > 0 else UNKNOWN_RATE_HZ,
                samples=self._slices * max(map(len, layout.patterns)),
                trajectory=KSpaceTrajectory(
                    size=tuple(layout.space.size.tolist()),
                    extent_m=tuple(layout.space.field_m.tolist()) if layout.has_lengths else (),
                    file=path,
                    scan=path,
                ),
                receiver=Receiver(channels=2 * layout.coils, volts_per_count=(1.0,)),
            )
        super().__init__(path, scanner, len(layout.images) // self._slices)
        self._fields = Fields(path)

    def read_samples(self, index: int) -> Array:
        """Read a frame as (channels, samples): its slices end to end, each padded to the longest image."""
        layout, length, slices = self.layout, self.scanner.samples // self._slices, []
        dataset = self._fields.dataset(layout.acquisitions)
        for numbers in layout.images[index * self._slices : (index + 1) * self._slices]:
            coils = read_readouts(self.path, dataset, layout.heads, numbers)
            slices.append(np.pad(as_channels(coils), ((0, 0), (0, length - coils.shape[1]))))
        return np.concatenate(slices, axis=1)

    def close(self) -> None:
        """Close the file."""
        self._fields.close()


def _slices_in_a_frame(layout: Layout) -> int:
    return int(layout.slice_of.max()) + 1 if layout.stack else 1


def open_ismrmrd_scan(path: Path, layout: ArrayLayout | None, scanner: Scanner | None) -> Scan:
    """Open an ISMRMRD file as a scan. `layout` and `scanner` are not used."""
    return IsmrmrdScan(path)


def describe_ismrmrd(path: Path) -> dict[str, Any]:
    """Summarise an ISMRMRD file for `fieldfree info`."""
    layout = read_layout(path)
    return {
        "format": IsmrmrdScan.format,
        "content": "measurement",
        "topology": "MRI",
        "trajectory": layout.pattern_name,
        "frames": len(layout.images) // _slices_in_a_frame(layout),
        "slices": int(layout.slice_of.max()) + 1,
        "echoes": layout.echoes,
        "coils": layout.coils,
        "acquisitions": len(layout.heads),
        "noise_scans": int(layout.flagged("NOISE_MEASUREMENT").sum()),
        "samples_per_image": max(map(len, layout.patterns)),
        "sample_rate_hz": 1 / layout.dwell_s if layout.dwell_s > 0 else None,
        "grid_size": layout.space.size.tolist(),
        "field_of_view_m": layout.space.field_m.tolist() if layout.has_lengths else None,
    }
