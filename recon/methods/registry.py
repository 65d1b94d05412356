"""Finds the methods in `catalogue/`, picks one for a scanner, and prepares its pipeline."""

import importlib
import logging
import math
from functools import cache

from recon.core.errors import InputError
from recon.core.progress import Progress, silent
from recon.methods.names import METHOD_NAMES
from recon.methods.pipeline import Pipeline
from recon.methods.settings import ReconSettings
from recon.methods.traits import Method
from recon.scanner import Scanner
from recon.scanner.rotating_line import RotatingLine

_log = logging.getLogger(__name__)


@cache
def methods() -> dict[str, Method]:
    """Every method by its name, in the order in which lists show them."""
    modules = (f"{__package__}.catalogue.{name.replace('-', '_')}" for name in METHOD_NAMES)
    found: list[Method] = [importlib.import_module(module).METHOD for module in modules]
    return {method.name: method for method in sorted(found, key=lambda method: method.position)}


def methods_for(scanner: Scanner) -> list[str]:
    """The names of the methods that suit a scanner."""
    return [name for name, method in methods().items() if method.suits(scanner)]


def method_of(scanner: Scanner, settings: ReconSettings) -> Method:
    """The method that the settings name or, if they name none, the default for this scanner."""
    if settings.method:
        return methods()[settings.method]
    suitable = (method for method in methods().values() if method.suits(scanner))
    return max(suitable, key=lambda method: method.priority(settings))


def chosen_method(scanner: Scanner, settings: ReconSettings) -> str:
    """The name of `method_of`."""
    return method_of(scanner, settings).name


def suitable_method(scanner: Scanner, settings: ReconSettings) -> Method:
    """As `method_of`, but raises InputError if the method does not suit the scanner."""
    method = method_of(scanner, settings)
    if not method.suits(scanner):
        raise InputError(
            f"The method '{method.name}' does not suit a '{scanner.trajectory.kind}' trajectory. "
            f"Set --method (recon.method) to one of {', '.join(methods_for(scanner))}."
        )
    return method


def unused_settings(scanner: Scanner, settings: ReconSettings) -> dict[str, str]:
    """The settings that the user gave and that have no effect: the reason, by dotted key below [recon]."""
    method = method_of(scanner, settings)
    if not method.suits(scanner):
        return {}
    usage = method.usage(scanner, settings)
    unread = f"the method '{method.name}' does not use it on a '{scanner.trajectory.kind}' trajectory"
    # [recon.files] is for the readers of files, whatever the method.
    given = sorted(key for key in settings.given_keys() if key != "method" and not key.startswith("files."))
    return {key: reason for key in given if (reason := usage.get(key, unread))}


def describe_unused(unused: dict[str, str]) -> list[str]:
    """One warning for each setting."""
    return [f"recon.{key} has no effect on the image: {reason}." for key, reason in unused.items()]


def imaged_scanner(scanner: Scanner, settings: ReconSettings) -> Scanner:
    """The scanner that a pipeline is for: as built and with its field map, unless the matrix is measured.

    A matrix that was measured in the scanner holds its errors itself. A line's comes from a spectrometer that
    shares the designed phase, to which `prepare` shifts the frames.
    """
    built = scanner.as_built
    if not (settings.matrix.file and method_of(scanner, settings).needs_matrix):
        # Here, since listing the methods must not load the readers of files.
        from recon.files.field_map import with_measured_fields

        return with_measured_fields(built)
    if not isinstance(scanner.trajectory, RotatingLine):
        return scanner.as_designed
    return built.replace(trajectory=built.trajectory.replace(phase_rad=scanner.trajectory.phase_rad))


def _with_phase_as_shift(settings: ReconSettings, built: Scanner, imaged: Scanner) -> ReconSettings:
    """With a single drive, a difference of phase is a shift in time."""
    true, assumed = built.trajectory, imaged.trajectory
    if not (isinstance(true, RotatingLine) and isinstance(assumed, RotatingLine)) or true == assumed:
        return settings
    shift_s = (true.phase_rad - assumed.phase_rad) / (math.tau * true.frequency_hz)
    corrections = settings.corrections
    return settings.replace(
        corrections=corrections.replace(trigger_shift_s=corrections.trigger_shift_s + shift_s)
    )


def prepare(scanner: Scanner, settings: ReconSettings, progress: Progress = silent) -> Pipeline:
    """Precompute a reconstruction, and return the function that turns this scanner's frames into images.

    A setting that the user gave and that has no effect is logged as a warning.

    Parameters
    ----------
    scanner : Scanner
        The trajectory, receiver and sampling of the frames.
    settings : ReconSettings
        The method and its settings.
    progress : callable, optional
        Called with a label and a fraction from 0 to 1 during costly steps, which are cached on disk. It may
        cancel the preparation by raising.

    Returns
    -------
    Pipeline
        Call it with ADC counts (channels, samples) to get an image (z, y, x).

    Raises
    ------
    InputError
        If the method does not suit the scanner, or a setting or a file is wrong.
    """
    method = suitable_method(scanner, settings)
    progress("Planning transforms", 0.0)
    built, scanner = scanner.as_built, imaged_scanner(scanner, settings)
    shifted = _with_phase_as_shift(settings, built, scanner)
    pipeline = method.create(scanner, shifted.replace(method=method.name), progress)
    # Only now, so that a setting that is refused draws no warning as well.
    warnings = describe_unused(unused_settings(scanner, settings))
    if method.makes_image and method.usage(scanner, settings).get("corrections.chain_guard") == "":
        # Here, since listing the methods must not load the readers of files.
        from recon.methods.chain_in_force import chain_warnings

        warnings += chain_warnings(scanner, settings.corrections)
    for warning in warnings:
        _log.warning("%s", warning)
    progress("Compiling", 0.0)
    pipeline.warm_up()
    progress("Ready", 1.0)
    return pipeline
