"""Describe a spectrometer by MDF's acquisition parameters."""

import numpy as np

from recon.files.acquisition import Acquisition, whole_dividers
from recon.scanner import Scanner
from recon.scanner.spectrometer_frames import spectrometer_of


def describe(scanner: Scanner) -> Acquisition:
    """Convert a spectrometer's fields. A swing is a second component of its drive channel.

    MDF gives all frames the same offset field, so stepped offsets are only in the private fields.
    """
    fields, periods = spectrometer_of(scanner), scanner.periods
    base_hz, whole = whole_dividers(np.array([sine[1] for sine in fields.sines]), scanner)
    shape = len(fields.frequencies_hz), 1 + bool(fields.swing_t)
    dividers, strengths, turns = np.ones(shape), np.zeros((periods, *shape)), np.zeros((periods, *shape))
    starts_s = scanner.trigger_s + np.arange(periods) / scanner.bin_width_hz
    for number, (axis, frequency_hz, peak_t, phase_rad) in enumerate(fields.sines):
        part = int(number == len(fields.driven_axes))
        dividers[axis, part], strengths[:, axis, part] = whole[number], peak_t
        turns[:, axis, part] = phase_rad / (2 * np.pi) + np.round(starts_s * frequency_hz, 9)
    return Acquisition(
        base_frequency_hz=base_hz,
        dividers=dividers,
        strengths_t=strengths,
        phases_rad=2 * np.pi * ((turns + 0.5) % 1 - 0.5),
        waveforms=np.full(shape, "sine", dtype=object),
        offset_fields=np.tile(fields.step_offsets_t, (periods, 1, 1)) if fields.steps == 1 else None,
        topology="MPS",
    )
