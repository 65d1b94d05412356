"""Follow a running spectrometer, and fit particles to what it measures."""

import threading

import numpy as np

from app.loop import Snapshot
from app.workflows.spectrometer import is_spectrometry
from app.workflows.spectrometer.results import Sample, samples_of
from config import Settings
from recon.core.errors import InputError
from recon.files.line_acquisition import SineDrive
from recon.methods.particle_fit.fitting import Harmonics, ParticleFit, fit_harmonics
from recon.particles.averaging import SampleAverage
from recon.particles.harmonics import HarmonicMeter, Measurement
from recon.scanner import Particles

_HISTORY = 45_000  # Half an hour of the preset's frames.


class LiveSpectrometer:
    """Averages every frame that `take` gets as a signal sink. Any thread may read the results.

    The average starts again with each run, each background, and each setting that changes what is measured.
    """

    def __init__(self) -> None:
        self.problem = ""
        """Why the present settings cannot be measured, if so."""
        self._lock = threading.Lock()
        self._average: SampleAverage | None = None
        self._settings: Settings | None = None
        self._basis: object = None
        self._background: object = None

    @property
    def state(self) -> tuple[object, int]:
        """A value that changes whenever the results do. Its second part counts the averaged frames."""
        average = self._average
        return average, average.frames if average else 0

    def take(self, snapshot: Snapshot) -> None:
        """Add a snapshot's frame to the average."""
        with self._lock:
            if snapshot.settings is not self._settings:
                self._follow(snapshot.settings)
            if self._average is None or (snapshot.is_redo and self._average.frames):
                return
            background = snapshot.frame.background_frames[:1]
            if snapshot.pressed_s is not None or background != self._background:
                self._background, self._average = background, SampleAverage(self._average.meter, _HISTORY)
            self._average.add(snapshot.frame)

    def restart(self) -> None:
        """Forget the frames so far, as for a new sample."""
        with self._lock:
            self._average = self._average and SampleAverage(self._average.meter, _HISTORY)

    def read(self, name: str, channel: int, step: int) -> tuple[Sample, Measurement] | None:
        """Return a step's mean and its newest frame, or None if it has had no frame."""
        with self._lock:
            average = self._average
            if average is None or step not in average.steps or channel not in average.meter.channels:
                return None
            mean = Sample(name, average.mean(channel, step), average.trend(channel, step))
            return mean, average.latest(channel, step)

    def samples(self, name: str) -> list[Sample]:
        """Return the mean of every step and channel."""
        with self._lock:
            return samples_of(name, self._average) if self._average else []

    def _follow(self, settings: Settings) -> None:
        self._settings, recon = settings, settings.recon
        # Adopting fitted particles, or naming a reference, leaves the frames as they are.
        scanner = settings.scanner.replace(particles=Particles(), name="")
        basis = is_spectrometry(settings) and (scanner, recon.corrections, recon.spectrometer.harmonics)
        if basis == self._basis:
            return
        self._basis, self._average, self.problem = basis, None, ""
        try:
            if basis:
                self._average = SampleAverage(HarmonicMeter(settings.scanner, recon), _HISTORY)
        except InputError as error:
            self.problem = str(error)


def fit_sample(sample: Sample, material: Particles, model: str) -> ParticleFit:
    """Fit a particle model to the overtones. Feedthrough makes the fundamental the least certain."""
    measured, drive = sample.measured, sample.measured.drive
    if not measured.is_one_sine:
        raise InputError(
            "The fit needs one drive along the coil, with no swing and no offset across it. Measure so."
        )
    is_used = np.isfinite(measured.moments) & (measured.numbers > 1)
    numbers = measured.numbers[is_used]
    # As volts, in which every harmonic has about the same noise.
    volts = measured.moments[is_used] * 1j * np.pi * numbers * drive.frequency_hz * measured.sensitivity_v_s
    cosine = SineDrive(drive.channel, drive.frequency_hz, drive.amplitude_t, np.pi / 2)
    harmonics = Harmonics(cosine, numbers, volts, float(measured.offset_t[drive.channel]), name=sample.name)
    return fit_harmonics(harmonics, material, model)
