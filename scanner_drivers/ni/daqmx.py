"""The `nidaqmx` package, its errors as named faults, and zeroing the outputs."""

import importlib
import math
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from recon.core.errors import import_extra
from scanner_drivers.digitizer import DigitizerError, Fault

IN_USE, UNSUPPORTED = -50103, -200452
_BAD_VALUES = -200077, -200081, -200332
_MEANINGS = {
    (-200220,): (Fault.UNREACHABLE, "is not there. Check its cable, and its name in NI MAX"),
    (IN_USE, -89137): (Fault.REFUSED, "is in use. Close other programs and NI MAX's test panels"),
    (-201003, -88705, -88708, -88709, -50405): (
        Fault.DISCONNECTED,
        "was unplugged or reset. Check its cable and its power, then start again",
    ),
    (-200284, -200292): (Fault.SILENT, "does not transfer its samples. Check its cable, or restart it"),
    (-200279,): (
        Fault.BAD_DATA,
        "overwrote samples before they were read. Raise digitizer.buffer_s, or lower scanner.sample_rate_hz",
    ),
    (-200361, -200019): (
        Fault.BAD_DATA,
        "samples faster than its bus carries. Lower scanner.sample_rate_hz, or give it a port of its own",
    ),
    (-200290, -200621, -200018, -200016): (
        Fault.BAD_DATA,
        "ran out of samples to play. Raise digitizer.lead_s, or lower scanner.sample_rate_hz",
    ),
}


def library() -> Any:
    """Import `nidaqmx` with its stream readers and writers, or say how to install it."""
    package = import_extra("nidaqmx", "ni", "An NI card")
    for part in ("stream_readers", "stream_writers", "system"):
        importlib.import_module(f"nidaqmx.{part}")
    return package


@contextmanager
def named_faults(device: str) -> Iterator[None]:
    """Turn the errors of `nidaqmx` into `DigitizerError`."""
    errors = library().errors
    try:
        yield
    except (errors.DaqNotFoundError, errors.DaqNotSupportedError) as error:
        raise DigitizerError(
            Fault.UNREACHABLE,
            "NI's own driver is missing. Install NI-DAQmx, which is made for Windows and Linux.",
        ) from error
    except errors.Error as error:
        code = getattr(error, "error_code", 0)
        fault, meaning = next(
            (entry for codes, entry in _MEANINGS.items() if code in codes),
            (Fault.REFUSED, "refused a setting. Check the [digitizer] table against its data sheet"),
        )
        words = " ".join(str(error).split())[:400]
        raise DigitizerError(fault, f"The NI card {device} {meaning}. (NI-DAQmx: {words})") from error


def set_clock(task: Any, device: str, rate_hz: float, buffer_samples: int) -> None:
    """Make a task continuous at this rate, and refuse a card that takes another."""
    daqmx = library()
    try:
        task.timing.cfg_samp_clk_timing(
            rate_hz, sample_mode=daqmx.constants.AcquisitionType.CONTINUOUS, samps_per_chan=buffer_samples
        )
        check_rate(task, device, rate_hz)
    except daqmx.errors.DaqError as error:
        if error.error_code not in _BAD_VALUES:
            raise
        raise DigitizerError(
            Fault.WRONG_SIZE,
            f"The NI card {device} cannot run these channels at {rate_hz:.9g} Hz. Lower "
            f"scanner.sample_rate_hz. (NI-DAQmx: {' '.join(str(error).split())[:400]})",
        ) from error


def check_rate(task: Any, device: str, rate_hz: float) -> None:
    """Raise unless the task has this rate. A card rounds it to a fraction of its clock without a word."""
    if not math.isclose(actual_hz := task.timing.samp_clk_rate, rate_hz, rel_tol=1e-9):
        raise DigitizerError(
            Fault.WRONG_SIZE,
            f"The NI card {device} runs at {actual_hz:.12g} Hz, not at {rate_hz:.12g} Hz. Set "
            "scanner.sample_rate_hz to a rate that it has.",
        )


def add_outputs(task: Any, device: str, limits_v: Mapping[int, float]) -> None:
    """Add outputs by their numbers from 1. NI-DAQmx itself then refuses any sample beyond its limit."""
    for number, limit_v in limits_v.items():
        task.ao_channels.add_ao_voltage_chan(f"{device}/ao{number - 1}", min_val=-limit_v, max_val=limit_v)


def zero_outputs(device: str, limits_v: Mapping[int, float]) -> None:
    """Write 0 V from a fresh, untimed task, because a stopped output holds its last value."""
    daqmx = library()
    with named_faults(device), closing(daqmx.Task()) as task:
        add_outputs(task, device, limits_v)
        daqmx.stream_writers.AnalogMultiChannelWriter(task.out_stream).write_one_sample(
            np.zeros(len(limits_v))
        )


def rescue(device: str, limits_v: Mapping[int, float]) -> None:
    """Zero the outputs, even if a frozen task holds them. A reset alone leaves them on some series."""
    try:
        zero_outputs(device, limits_v)
    except DigitizerError as error:
        if getattr(error.__cause__, "error_code", 0) != IN_USE:
            raise
        with named_faults(device):
            library().system.Device(device).reset_device()
        zero_outputs(device, limits_v)
