"""Convert a multi-patch scan to and from MDF's parameters, which have an offset field for each period."""

from dataclasses import replace

import numpy as np

from recon.files.acquisition import Acquisition, point_acquisition
from recon.scanner import Scanner
from recon.scanner.lissajous import Lissajous
from recon.scanner.patch_periods import patches_of
from recon.scanner.patched_lissajous import PatchedLissajous


def recognise(facts: Acquisition) -> PatchedLissajous | None:
    """Return the multi-patch trajectory that the parameters describe, or None."""
    offsets = facts.offset_fields
    # An offset that changes within a period moves the patch while it is scanned.
    if offsets is None or np.allclose(offsets, offsets[0]) or not np.allclose(offsets, offsets[:, :1]):
        return None
    figure = replace(facts, offset_fields=None).lissajous()
    if not isinstance(figure, Lissajous):
        return None
    return PatchedLissajous(
        **figure.model_dump(exclude={"kind", "offset_t"}), offsets_t=offsets[:, 0].tolist()
    )


def describe(scanner: Scanner) -> Acquisition:
    """Convert a multi-patch scanner to MDF's acquisition parameters."""
    trajectory = patches_of(scanner)
    facts = point_acquisition(scanner.replace(trajectory=trajectory.figure()))
    return replace(facts, offset_fields=np.array(trajectory.offsets_t)[:, None])
