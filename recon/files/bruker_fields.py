"""The drive, selection and focus fields of a Bruker experiment, from its parameters."""

import logging
import math

import numpy as np

from recon.core.arrays import Array
from recon.files.acquisition import Acquisition
from recon.files.jcamp import Parameters
from recon.files.text import printable

# The clock is not among the parameters, and older folders do not name the dividers.
_BASE_FREQUENCY_HZ = 2.5e6
_USUAL_DIVIDERS = np.array([102, 96, 99])
_FOCUS_SIGNS = np.array([-1, -1, 1])
_FRAME_LIST, _FOCUS_CALIBRATION = "ACQ_MPI_frame_list", "CONFIG_MPI_FF_calibration"
# Tesla for each unit of the frame list, signs included, as MPIFiles.jl assumes without a calibration.
_ASSUMED_FOCUS_T = np.array([4.399e-4, -4.399e-4, -1.0604e-3])
_log = logging.getLogger(__name__)


def read_acquisition(parameters: Parameters, periods: int) -> Acquisition:
    """Describe the fields in MDF's terms."""
    strengths = np.pad(parameters.numbers("ACQ_MPI_drive_field_strength"), (0, 2))[:3] * 1e-3
    if "PVM_MPI_ChannelSelect" in parameters:
        strengths *= [word == "Yes" for word in [*parameters.words("PVM_MPI_ChannelSelect"), "No", "No"][:3]]
    gradient = parameters.numbers("ACQ_MPI_selection_field_gradient")
    if np.ptp(gradient):
        raise parameters.wrong("ACQ_MPI_selection_field_gradient", "changes, and only one gradient is read")
    jacobian = np.broadcast_to(np.diag([-0.5, -0.5, 1.0]) * gradient[0], (periods, 1, 3, 3))
    return Acquisition(
        base_frequency_hz=_BASE_FREQUENCY_HZ,
        dividers=_dividers(parameters, strengths != 0)[:, None],
        strengths_t=np.broadcast_to(strengths[:, None], (periods, 3, 1)),
        phases_rad=np.full((periods, 3, 1), np.pi / 2),
        waveforms=np.full((3, 1), "sine", dtype=object),
        gradient=jacobian if gradient[0] else None,
        offset_fields=_focus_fields(parameters, periods)[:, None],
        averages=parameters.count("NA", 1),
        topology="FFP",
        unit="a.u.",
    )


def _dividers(parameters: Parameters, is_driven: Array) -> Array:
    if "ACQ_MPI_div" not in parameters:
        return _USUAL_DIVIDERS
    dividers = np.pad(parameters.numbers("ACQ_MPI_div"), (0, 2))[:3]
    is_possible = (dividers >= 2) & (dividers < 2**31) & (dividers % 1 == 0)
    if not is_possible[is_driven].all():
        raise parameters.wrong("ACQ_MPI_div", "does not give a whole divider for each drive channel")
    return np.where(is_possible, dividers, _USUAL_DIVIDERS).astype(np.int64)


def _focus_fields(parameters: Parameters, periods: int) -> Array:
    """Return the offset field of each period, as (periods, 3) in T."""

    def for_each_period(key: str, steps: Array) -> Array:
        steps = steps[:1] if (steps == steps[0]).all() else steps
        if periods % len(steps):
            raise parameters.wrong(key, f"has {len(steps)} values for {periods} periods")
        return np.repeat(steps, periods // len(steps), axis=0)

    keys = [f"MPI_FocusField{axis}" for axis in "XYZ"]
    if _FRAME_LIST in parameters and not any(key in parameters for key in keys):
        return for_each_period(_FRAME_LIST, _listed_focus_fields(parameters))
    fields = [for_each_period(k, parameters.numbers(k) if k in parameters else np.zeros(1)) for k in keys]
    return np.asarray(np.stack(fields, axis=1) * _FOCUS_SIGNS * 1e-3 + 0.0)


def _listed_focus_fields(parameters: Parameters) -> Array:
    """Convert the frame list, which has the selection field and x, y and z for each patch, to tesla."""
    numbers = parameters.numbers(_FRAME_LIST)
    if len(numbers) % 4:
        raise parameters.wrong(_FRAME_LIST, f"has {len(numbers)} values, not four for each patch")
    selection, focus = numbers[::4], numbers.reshape(-1, 4)[:, 1:]
    if not np.allclose(selection, selection[0], rtol=1e-3):
        raise parameters.wrong(_FRAME_LIST, "changes the selection field, and only one gradient is read")
    if _FOCUS_CALIBRATION in parameters:
        calibration = parameters.numbers(_FOCUS_CALIBRATION)
        if len(calibration) != 3 or not calibration.all():
            raise parameters.wrong(_FOCUS_CALIBRATION, "is not three numbers other than 0")
        return np.asarray(focus * _FOCUS_SIGNS / (1e5 * calibration) + 0.0)
    if focus.any():
        _log.warning(
            "%s has no %s in 'mpi.par', so its focus fields are converted with the factors of another "
            "scanner, and the patches may be misplaced. Copy this scanner's 'mpi.par' into the folder.",
            printable(str(parameters.folder)), _FOCUS_CALIBRATION,
        )  # fmt: skip
    return np.asarray(focus * _ASSUMED_FOCUS_T + 0.0)


def count_repeats(parameters: Parameters, acquisition: Acquisition, samples: int, rate_hz: float) -> int:
    """Count the drive cycles in a stored cycle of `samples`, and check that the parameters agree on it.

    There are several when a channel is selected but not driven.
    """
    dividers = acquisition.dividers[acquisition.is_driven].tolist()
    stored_s, cycle_s = samples / rate_hz, math.lcm(*dividers) / _BASE_FREQUENCY_HZ
    stored = f"{samples} samples (ACQ_size) at {rate_hz / 1e6:g} MS/s (PVM_MPI_Bandwidth)"
    if (key := "PVM_MPI_DriveFieldCycle") in parameters:
        stated_ms = parameters.numbers(key)[0]
        if not np.isclose(stated_ms / 1e3, [stored_s, cycle_s], rtol=5e-3, atol=0).any():
            raise parameters.wrong(key, f"is {stated_ms:g} ms, but {stored} take {stored_s * 1e3:g} ms")
    if acquisition.strengths_t is None or not acquisition.strengths_t.any():
        return 1
    repeats = round(stored_s / cycle_s)
    if not math.isclose(stored_s, repeats * cycle_s, rel_tol=1e-4):
        raise parameters.wrong(
            "ACQ_MPI_div", f"is taken as {dividers} for the driven channels, which do not repeat in {stored}"
        )
    return repeats if samples % repeats == 0 else 1
