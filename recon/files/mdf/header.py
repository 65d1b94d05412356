"""Read an MDF file's metadata, and bring each writer's arrays into the shapes of the specification."""

import json
import re
import tomllib
from dataclasses import replace

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.acquisition import Acquisition
from recon.files.encodings import trajectory_of
from recon.files.hdf5 import Fields
from recon.files.inputs import check_count
from recon.scanner import Receiver, Scanner
from recon.scanner.settings import MAXIMUM_FRAME_VALUES

FORMAT_VERSION = 2
"""Version of the private fields under /_fieldfree and /measurement/_*."""
DRIVE = "acquisition/drivefield"
RECEIVER = "acquisition/receiver"
WHOLE_CHAIN = f"{RECEIVER}/_wholeChain"
"""A calibration's measured times modelled chain, of which `transferFunction` holds only the measured part."""
_VOLTS = {"V": 1.0, "kV": 1e3, "mV": 1e-3, "uV": 1e-6, "\u00b5V": 1e-6, "\u03bcV": 1e-6, "nV": 1e-9}
# The descriptive fields, each with its names in MDF 1.
LABELS = {
    "study/name": (),
    "study/description": (),
    "experiment/name": (),
    "experiment/subject": ("study/subject",),
    "scanner/facility": (),
    "scanner/manufacturer": (),
    "scanner/operator": (),
    "tracer/name": (),
}
_CYCLE_TOLERANCE = 0.01
_MAXIMUM_DRIVE_VALUES = 2**26


def is_mdf(fields: Fields) -> bool:
    """Return whether an HDF5 file is an MDF file."""
    return "version" in fields and any(name in fields for name in ("acquisition", "reconstruction"))


def read_version(fields: Fields) -> tuple[int, int]:
    """Read the MDF version as (major, minor). Raise `InputError` if the file is too new."""
    text = fields.text("version")
    match = re.match(r"\s*v?(\d{1,6})(?:\.(\d{1,6}))?", text)
    if not match:
        raise fields.wrong("version", f"is {text[:40]!r}, not an MDF version")
    if int(match[1]) > 2:
        raise InputError(f"{fields.path} is MDF {text}; versions 1 and 2 are read. Convert it to MDF 2.1.")
    if (private := fields.number("_fieldfree/formatVersion")) > FORMAT_VERSION:
        raise InputError(
            f"{fields.path} was written by a newer fieldfree (format {private:g}; this one reads up to "
            f"{FORMAT_VERSION}). Update fieldfree."
        )
    return int(match[1]), int(match[2] or 0)


def read_labels(fields: Fields) -> dict[str, str]:
    """Read those fields of `LABELS` that are not empty."""
    return {name: text for name, older in LABELS.items() if (text := fields.text(name, *older))}


def read_notes(fields: Fields) -> str:
    """Read the description of the experiment, or else of the study."""
    return fields.text("experiment/description", "study/description")


def read_unit(fields: Fields) -> tuple[str, float]:
    """Read the signal's unit, as "V" for any multiple of a volt, and the factor that converts to it."""
    unit = fields.text(f"{RECEIVER}/unit").strip()
    if unit in _VOLTS or unit.lower() in ("v", "volt", "volts"):
        return "V", _VOLTS.get(unit, 1.0)
    return "a.u." if re.sub(r"\W", "", unit.lower()) in ("", "au", "na", "1") else unit, 1.0


def read_acquisition(fields: Fields, periods: int) -> Acquisition:
    """Read the drive field, gradient and other acquisition parameters."""
    is_version_1 = read_version(fields)[0] < 2
    facts = Acquisition(
        base_frequency_hz=fields.number(f"{DRIVE}/baseFrequency"),
        gradient=_gradient(fields, periods),
        offset_fields=_for_each_period(fields, "acquisition/offsetField", periods, (3,)),
        averages=max(1, int(fields.number("acquisition/numAverages", f"{DRIVE}/averages"))),
        topology=fields.text("scanner/topology"),
        unit=read_unit(fields)[0],
        start_time=fields.text("acquisition/startTime", "acquisition/time"),
    )
    dividers = _real(fields, f"{DRIVE}/divider")
    if dividers is None:
        return facts
    strengths, phases = _real(fields, f"{DRIVE}/strength"), _real(fields, f"{DRIVE}/phase")
    channels = int(fields.number(f"{DRIVE}/numChannels", default=len(np.atleast_1d(dividers))))
    if channels < 1 or dividers.size % channels:
        raise fields.wrong(f"{DRIVE}/divider", f"has {dividers.size} values for {channels} drive channels")
    shape = channels, dividers.size // channels
    check_count(fields.path, "drive values", periods * dividers.size, _MAXIMUM_DRIVE_VALUES)
    # MPIMeasurements writes all drive arrays with their axes reversed: (F, D) and (F, D, any number).
    is_reversed = dividers.shape == shape[::-1] and (
        shape[0] != shape[1]
        or (strengths is not None and strengths.shape[:2] == shape and strengths.shape[1:] != shape)
    )

    def for_each_period(values: Array | None, name: str) -> Array | None:
        if values is None or values.size % dividers.size:
            if values is not None and values.size > 1 and values.any():
                raise fields.wrong(
                    f"{DRIVE}/{name}", f"has {values.size} values for {dividers.size} dividers"
                )
            return None if values is None or not values.any() else np.full((periods, *shape), values.flat[0])
        if (
            is_reversed
            and values.ndim == 3
            and values.shape[:2] == shape[::-1]
            and values.shape != (periods, *shape)
        ):
            values = values.T
        values = values.reshape(-1, *shape)
        if len(values) != periods and not np.allclose(values, values[0]):
            # Steps that divide the frame evenly each last for several periods.
            return None if periods % len(values) else np.repeat(values, periods // len(values), axis=0)
        return values if len(values) == periods else np.broadcast_to(values[0], (periods, *shape))

    waveforms = fields.texts(f"{DRIVE}/waveform")
    if waveforms is not None and waveforms.size == dividers.size:
        waveforms = (waveforms.T if is_reversed else waveforms).reshape(shape)
    elif waveforms is not None:
        waveforms = np.full(shape, waveforms.flat[0], dtype=object)
    if phases is None and is_version_1:
        phases = np.full(shape, np.pi / 2)  # MDF 1 has no phases; its scanners drove cosines.
    return replace(
        facts,
        dividers=(dividers.T if is_reversed else dividers).reshape(shape),
        strengths_t=for_each_period(strengths, "strength"),
        phases_rad=for_each_period(phases, "phase"),
        waveforms=waveforms,
    )


def _real(fields: Fields, name: str) -> Array | None:
    values = fields.array(name)
    if values is not None and values.dtype.kind == "c":
        raise fields.wrong(name, "is complex")
    return None if values is None else values.astype(float)


def _for_each_period(fields: Fields, name: str, periods: int, shape: tuple[int, ...]) -> Array | None:
    """Read a field as (periods, slots, *shape). The file may omit either of the first two axes."""
    values = _real(fields, name)
    if values is None:
        return None
    leading = values.shape[: values.ndim - len(shape)]
    if values.shape[len(leading) :] != shape or len(leading) > 2 or leading[:1] not in ((), (1,), (periods,)):
        raise fields.wrong(name, f"has the shape {values.shape}, which does not fit {periods} periods")
    values = values.reshape(*(*leading, 1, 1)[:2], *shape)
    return np.broadcast_to(values, (periods, *values.shape[1:]))


def _gradient(fields: Fields, periods: int) -> Array | None:
    name = "acquisition/gradient"
    values = _real(fields, name)
    # Zeros and the identity, which no magnetic field can have, are what writers put for "unknown".
    if values is None or not values.any() or (values.shape[-2:] == (3, 3) and (values == np.eye(3)).all()):
        return None
    is_three_diagonals = periods == 3 and values.shape == (3, 3) and values.all()
    if values.shape[-2:] == (3, 3) and not is_three_diagonals:
        return _for_each_period(fields, name, periods, (3, 3))
    diagonals = _for_each_period(fields, name, periods, (3,))
    return None if diagonals is None else diagonals[..., None] * np.eye(3)


def read_scanner(
    fields: Fields, acquisition: Acquisition, shape: tuple[int, int, int], gains: Array
) -> Scanner:
    """Build the `Scanner` for data whose `shape` is (periods, channels, samples in a period)."""
    periods, channels, samples = shape
    check_count(fields.path, "values in a frame", periods * channels * samples, MAXIMUM_FRAME_VALUES)
    exact = _own_scanner(fields)
    if exact is not None and (exact.periods, exact.receiver.channels, exact.period_samples) == shape:
        if (exact.receiver.gains == gains).all():
            return exact
        return exact.replace(receiver=exact.receiver.replace(volts_per_count=tuple(gains.tolist())))
    rate_hz = 2 * fields.number(f"{RECEIVER}/bandwidth")
    cycle_s = fields.number(f"{DRIVE}/cycle", f"{DRIVE}/period")
    acquired = fields.number(f"{RECEIVER}/numSamplingPoints", default=samples)
    if 0 < acquired < samples:
        raise fields.wrong(f"{RECEIVER}/numSamplingPoints", f"is {acquired:g}, but the data have {samples}")
    if cycle_s > 0 and (rate_hz <= 0 or acquired != samples):
        rate_hz = samples / cycle_s
    elif acquired > 0:
        rate_hz *= samples / acquired
    if rate_hz <= 0:
        raise fields.wrong(f"{RECEIVER}/bandwidth", "is missing or not positive")
    averages = acquisition.averages
    return Scanner(
        name=fields.text("scanner/name", "scanner/model"),
        sample_rate_hz=rate_hz,
        samples=periods * samples,
        periods=periods,
        frame_interval_s=averages * periods * samples / rate_hz if averages > 1 else None,
        trajectory=trajectory_of(acquisition),
        receiver=Receiver(channels=channels, volts_per_count=tuple(gains.tolist())),
    )


def cycle_contradiction(fields: Fields, scanner: Scanner) -> str:
    """Say how the stated cycle contradicts the sampling. Empty if a period lasts a whole number of cycles."""
    cycle_s, period_s = fields.number(f"{DRIVE}/cycle", f"{DRIVE}/period"), 1 / scanner.bin_width_hz
    cycles = period_s / cycle_s if cycle_s > 0 else 1.0
    if abs(cycles - max(1, round(cycles))) <= _CYCLE_TOLERANCE:
        return ""
    return (
        f"/{DRIVE}/cycle is {cycle_s:g} s, but {scanner.period_samples} samples at twice "
        f"/{RECEIVER}/bandwidth take {period_s:g} s"
    )


def announced_periods(fields: Fields) -> int:
    """Read the number of periods in a frame from the header."""
    names = "acquisition/numPeriodsPerFrame", "acquisition/numPeriods", "acquisition/numPatches"
    periods = max(1, int(fields.number(*names)))
    check_count(fields.path, "periods in a frame", periods, _MAXIMUM_DRIVE_VALUES)
    return periods


def announced_scanner(fields: Fields) -> Scanner:
    """Build the `Scanner` from the header alone, for a file without measurement data."""
    periods = announced_periods(fields)
    channels, samples = (
        int(fields.number(f"{RECEIVER}/{name}")) for name in ("numChannels", "numSamplingPoints")
    )
    return read_scanner(fields, read_acquisition(fields, periods), (periods, channels, samples), np.ones(1))


def _own_scanner(fields: Fields) -> Scanner | None:
    """Read the exact scanner that fieldfree stores in a private field, since MDF cannot hold all of it."""
    if text := fields.text("_fieldfree/scanner"):
        table = json.loads(text)
    else:
        table = tomllib.loads(fields.text("_fieldfree/settings")).get("scanner")
    return Scanner.model_validate(table, context={"folder": fields.path.parent}) if table else None
