"""A simulated MRI scanner with a moving Shepp-Logan head, whose signal is computed in closed form."""

import numpy as np

from recon.core.arrays import Array, Vector3
from recon.core.errors import InputError
from recon.files.mri.sampling import k_space_of, sampling_of
from recon.methods.mri.encoding import Waves
from recon.scanner import Scanner
from recon.scanner.k_space.samples import as_channels
from scanner_drivers.simulation.adc import Adc
from scanner_drivers.simulation.phantoms import create_phantom
from scanner_drivers.simulation.phantoms.phantom import Region
from scanner_drivers.simulation.phantoms.shepp_logan import shepp_logan
from scanner_drivers.simulation.settings import SimulatorSettings

# The signal of a field of view that is full of water, and of a point of unit amount.
_FULL_V, _POINT_V = 4.0, 0.05
_HEAD_SIZE = 0.86
_SWAY, _SWAY_S = np.array([0.05, 0.02]), np.array([11.0, 7.0])
_NOD_RAD, _NOD_S = 0.2, 15.0
# Each of several coils is a constant plus a wave of this many cycles, and so is strongest on one side.
_COIL_CYCLES = 0.45


class MriScanner:
    """The `FrameSource` of an MRI scanner."""

    def __init__(self, scanner: Scanner, settings: SimulatorSettings) -> None:
        self.scanner, self.empty = scanner, False
        self.sample_m: Vector3 | None = None
        trajectory = k_space_of(scanner)
        patterns = sampling_of(scanner).patterns
        if len(patterns) > 1:
            raise InputError(
                "The simulator repeats one trajectory, and this file has several. Use a pattern."
            )
        self._wavenumbers = patterns[0].wavenumbers.reshape(trajectory.steps, scanner.samples, 3)
        self._field_m, self._is_spanned = np.array(trajectory.field_m), np.array(trajectory.voxels) > 1
        self._amount, self._adc = settings.amount, Adc(scanner, settings)
        self._cloud: tuple[Array, Array] | None = None
        self._still: dict[int, Array] = {}
        if settings.phantom != "demo":
            x, y, z = (self._field_m * self._is_spanned).tolist()
            region = Region((x, y, z), (0.0, 0.0, 0.0), 2 * x / trajectory.voxels[0])
            cloud = create_phantom(region, settings).parts[0]
            self._cloud = cloud.points_m, cloud.amounts * min(_POINT_V, 0.5 / max(cloud.amounts.sum(), 1e-30))

    def render(self, number: int, delay_s: float = 0.0) -> Array:
        """Simulate readout `number` as int16 (channels, samples). `delay_s` is not used."""
        step = number % len(self._wavenumbers)
        if self.empty:
            volts = np.zeros(self.scanner.frame_shape)
        elif self.sample_m is not None:
            volts = self._received(step, (np.array([self.sample_m]), np.array([_POINT_V])), 0.0)
        elif self._cloud is None:
            volts = self._amount * self._received(step, None, number * self.scanner.interval_s)
        else:
            if step not in self._still:
                self._still[step] = self._amount * self._received(step, self._cloud, 0.0)
            volts = self._still[step]
        return self._adc.digitize(volts, number)

    def _received(self, step: int, cloud: tuple[Array, Array] | None, time_s: float) -> Array:
        def signal(wavenumbers: Array) -> Array:
            if cloud is None:
                return self._head(wavenumbers, time_s)
            return Waves(wavenumbers, cloud[0], np.dtype(complex)).forward(cloud[1][:, None])[:, 0]

        wavenumbers, coils = self._wavenumbers[step], self.scanner.receiver.channels // 2
        even = signal(wavenumbers)
        if coils == 1:
            return as_channels(even[None])
        angles = 2 * np.pi * np.arange(coils) / coils
        waves = _COIL_CYCLES * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1) / self._field_m
        return as_channels(np.array([(even - 1j * signal(wavenumbers - wave)) / 2 for wave in waves]))

    def _head(self, wavenumbers: Array, time_s: float) -> Array:
        cycles = wavenumbers * self._field_m
        shift = _SWAY * np.sin(2 * np.pi * time_s / _SWAY_S)
        turned = (cycles[:, 0] + 1j * cycles[:, 1]) * np.exp(
            -1j * _NOD_RAD * np.sin(2 * np.pi * time_s / _NOD_S)
        )
        own = _HEAD_SIZE * np.column_stack([turned.real, turned.imag, cycles[:, 2]])
        is_volume = bool(self._is_spanned[2])
        scale = _FULL_V * _HEAD_SIZE ** (2 + is_volume)
        return np.asarray(scale * shepp_logan(own, is_volume) * np.exp(-2j * np.pi * cycles[:, :2] @ shift))
