"""Which settings each stage of a pipeline reads. A method's usage is the union of its stages'."""

from recon.methods.settings import ReconSettings
from recon.scanner import Scanner

Usage = dict[str, str]
"""By dotted key below [recon]: "" if the setting takes effect, and otherwise the reason why not."""

COMPARISON_ONLY = "it changes only the window's side-by-side comparison"


def reads(keys: str, table: str = "", *, only_if: object = True, otherwise: str = "") -> Usage:
    """Declare settings of one table, separated by spaces. `otherwise` is the reason if `only_if` is false."""
    return {f"{table}.{key}".lstrip("."): "" if only_if else otherwise for key in keys.split()}


def provided(condition: object, otherwise: str, usage: Usage) -> Usage:
    """The same settings, all without effect unless the condition holds."""
    return usage if condition else dict.fromkeys(usage, otherwise)


def background(settings: ReconSettings) -> Usage:
    return reads("corrections.background") | _switched(settings, "background", "background_timing")


def front_end(scanner: Scanner, settings: ReconSettings) -> Usage:
    """The corrections of an MPI spectrum."""
    receiver, has_file = scanner.receiver, bool(settings.matrix.file)
    # Where frames come corrected, a measured matrix may still have to be.
    has_chain = has_file if receiver.chain_corrected else receiver.has_chain
    is_line = scanner.trajectory.encoding == "line"
    return (
        background(settings)
        | reads("derivative trigger_shift_s track_phase", "corrections")
        | _switched(settings, "band_pass", "min_frequency_hz max_frequency_hz")
        | provided(
            scanner.trajectory.drive_frequencies_hz,
            "the scanner's drive frequencies are not known",
            _switched(settings, "peak_filter", "peak_harmonics peak_width_hz"),
        )
        | provided(
            has_chain,
            "there is no receive chain to divide by (see scanner.receiver)",
            _switched(settings, "receive_chain", "chain_guard"),
        )
        | provided(
            # A line takes its particles from the spectrometer file, if there is one.
            scanner.particles.relaxation_s or (is_line and has_file),
            "scanner.particles.relaxation_s is 0",
            _switched(settings, "relaxation", "relaxation_noise"),
        )
    )


def _switched(settings: ReconSettings, switch: str, keys: str) -> Usage:
    is_on, reason = getattr(settings.corrections, switch), f"recon.corrections.{switch} is off"
    return reads(switch, "corrections") | reads(keys, "corrections", only_if=is_on, otherwise=reason)


def gridding() -> Usage:
    return reads("pixels velocity_compensation fill_in restore_baseline", "gridding")


def x_space(scanner: Scanner, settings: ReconSettings) -> Usage:
    """From a frame to the raw image, on any MPI scanner."""
    if scanner.trajectory.encoding != "line":
        return front_end(scanner, settings) | gridding() | reads("nonnegative")
    reason = "negatives are cut off already, unless recon.line.keep_negatives is on"
    return (
        comparison(settings, "relative_lambda automatic_lambda matrix.snr matrix.weighting line.sweeps")
        | front_end(scanner, settings)
        | back_projection(settings)
        | reads("matrix.file")
        | reads("nonnegative", only_if=settings.line.keep_negatives, otherwise=reason)
    )


def back_projection(settings: ReconSettings) -> Usage:
    """What every method for a field-free line shares."""
    return reads("harmonics binning pixels filter compare", "line") | reads(
        "line.keep_negatives", only_if=not settings.nonnegative, otherwise="recon.nonnegative is on"
    )


def comparison(settings: ReconSettings, keys: str) -> Usage:
    """Settings of the second method that the window shows beside a field-free line's own."""
    return dict.fromkeys(keys.split(), COMPARISON_ONLY) if settings.line.compare else {}


def system_matrix(scanner: Scanner, settings: ReconSettings, is_image_based: bool) -> Usage:
    """From a frame to the rows of an MPI matrix, and that matrix's columns."""
    encoding, is_measured = scanner.trajectory.encoding, bool(settings.matrix.file)
    simulation = (
        reads("offsets offset_reach", "line")
        if encoding == "line"
        else reads("voxels extent_m center_m", "matrix")
    )
    usage = (
        front_end(scanner, settings)
        | reads("file tracer_files tracer_particles weighting", "matrix")
        | reads("matrix.drift_correction", only_if=is_measured, otherwise="the matrix is simulated")
        | provided(not is_measured, "the matrix is measured, and has its own grid", simulation)
    )
    if encoding != "line":
        usage |= reads("matrix.regrid", only_if=is_measured, otherwise="the matrix is simulated")
        reason = "the matrix is measured, and has its own grid unless recon.matrix.regrid is on"
        usage |= provided(not is_measured or settings.matrix.regrid, reason, simulation)
    if encoding == "line":
        # A hybrid matrix contains the relaxation, so it is left in the frames too.
        del usage["corrections.relaxation"], usage["corrections.relaxation_noise"]
        keys = "wiener_noise corrections.relaxation corrections.relaxation_noise"
        usage |= comparison(settings, keys) | back_projection(settings)
    if encoding == "patches":
        is_blended, reason = settings.patches.blend or not is_measured, "the patches are solved as one system"
        usage |= reads("patches.files") | reads("patches.threads", only_if=is_blended, otherwise=reason)
        usage |= reads("patches.blend", only_if=is_measured, otherwise="simulated patches are always blended")
    if not is_image_based:
        return usage | reads("snr channels mixing_order peaks", "matrix")
    is_split = bool(settings.patches.voxels)
    return (
        usage
        | gridding()
        | reads("patches.voxels")
        | reads("matrix.pixels", only_if=not is_split, otherwise="recon.patches.voxels sets the rows")
        | provided(
            is_split, "recon.patches.voxels is empty", reads("overlap reuse_tolerance threads", "patches")
        )
    )


def regularisation(settings: ReconSettings) -> Usage:
    """Lambda and the constraint."""
    is_automatic = settings.automatic_lambda
    return (
        reads("automatic_lambda nonnegative")
        | reads("relative_lambda", only_if=not is_automatic, otherwise="recon.automatic_lambda is on")
        | reads("solver.discrepancy", only_if=is_automatic, otherwise="recon.automatic_lambda is off")
    )


def inversion() -> Usage:
    return reads("factorisation rank condition energy precision memory_budget_bytes", "inversion")


def stopping(settings: ReconSettings) -> Usage:
    """When an iterative solver stops."""
    return reads("solver.iterations") | provided(
        not settings.solver.iterations,
        "the number of steps is fixed",
        reads("tolerance most_iterations warm_start time_share", "solver"),
    )


def k_space(scanner: Scanner, settings: ReconSettings) -> Usage:
    """What every method for MRI shares."""
    options = settings.mri
    return (
        background(settings)
        | regularisation(settings)
        | reads("inversion.memory_budget_bytes")
        | reads(
            "inversion.precision",
            only_if=not settings.automatic_lambda,
            otherwise="automatic lambda needs double",
        )
        | reads("nonnegative", only_if=options.output == "real", otherwise='recon.mri.output is not "real"')
        | reads("size extent_m center_m origin output mask_file circular_mask separate_axes", "mri")
        | reads("coils_file estimate_coils b0_file chemical_shifts_hz displacement_file motion_file", "mri")
        | reads("mri.whiten", only_if=scanner.trajectory.files, otherwise="only files have noise scans")
        | provided(
            options.estimate_coils,
            "recon.mri.estimate_coils is off",
            reads("reference_scan calibration_cycles", "mri"),
        )
    )
