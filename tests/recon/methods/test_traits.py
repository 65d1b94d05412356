"""Changes every [recon] setting for every method, and holds the image against the method's declared usage."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest

import config
import recon
from recon import Frame, Grid, ReconSettings
from recon.core.model import flattened
from recon.core.timing import StageClock
from recon.files import write_calibration
from recon.methods.registry import methods
from tests.support import k_space
from tests.support.closed_form import FIGURE_SAMPLES, figure_scanner, figure_signals

pytestmark = pytest.mark.slow

# For each setting, a value that changes the image wherever the setting is read. A name stands for a file.
CHANGES = {
    "relative_lambda": 0.5,
    "automatic_lambda": True,
    "wiener_noise": 0.2,
    "nonnegative": True,
    "corrections.background": False,
    "corrections.band_pass": False,
    "corrections.min_frequency_hz": 100e3,
    "corrections.max_frequency_hz": 200e3,
    "corrections.peak_filter": False,
    "corrections.peak_harmonics": 4,
    "corrections.peak_width_hz": 60e3,
    "corrections.receive_chain": False,
    "corrections.chain_guard": 0.95,
    "corrections.relaxation": False,
    "corrections.relaxation_noise": 0.9,
    "corrections.derivative": True,
    "corrections.trigger_shift_s": 3e-7,
    "gridding.pixels": [11, 9],
    "gridding.velocity_compensation": False,
    "gridding.fill_in": False,
    "gridding.restore_baseline": False,
    "matrix.file": "matrix.mdf",
    "matrix.tracer_files": ["matrix.mdf"],
    "matrix.tracer_particles": [{"diameter_m": 20e-9}],
    "matrix.drift_correction": False,
    "matrix.regrid": True,
    "patches.blend": True,
    "matrix.voxels": [5, 3],
    "matrix.extent_m": [0.015, 0.014],
    "matrix.center_m": [0.001, 0, 0],
    "matrix.snr": 300,
    "matrix.channels": [2],
    "matrix.mixing_order": 3,
    "matrix.peaks": 5,
    "matrix.pixels": [4, 5],
    "matrix.weighting": "rows",
    "inversion.factorisation": "qr",
    "inversion.rank": 3,
    "inversion.condition": 1.1,
    "inversion.energy": 0.5,
    "inversion.precision": "double",
    "solver.iterations": 1,
    "solver.tolerance": 0.9,
    "solver.most_iterations": 1,
    "solver.real": False,
    "solver.l1": 0.5,
    "solver.total_variation": 0.5,
    "solver.image_based": True,
    "solver.discrepancy": 3,
    "patches.voxels": [4],
    "patches.overlap": 3,
    "patches.reuse_tolerance": 0.99,
    "patches.files": ["other-patch.mdf"],
    "line.harmonics": 5,
    "line.binning": 2,
    "line.pixels": 11,
    "line.filter": "hann",
    "line.sweeps": 1,
    "line.keep_negatives": True,
    "line.offsets": 7,
    "line.offset_reach": 2,
    "mri.size": [6, 6],
    "mri.extent_m": [0.15, 0.15],
    "mri.center_m": [0.01, 0, 0],
    "mri.origin": "fft",
    "mri.output": "phase",
    "mri.coils_file": "coils.npy",
    "mri.estimate_coils": True,
    "mri.reference_scan": "other-reference.npy",
    "mri.calibration_cycles": 3,
    "mri.b0_file": "b0.npy",
    "mri.chemical_shifts_hz": [400],
    "mri.displacement_file": "displacement.npy",
    "mri.motion_file": "motion.npy",
    "mri.mask_file": "mask.npy",
    "mri.circular_mask": True,
}
# These act on something else than one offline image, so only "not declared, hence no change" is checked.
ELSEWHERE = {
    "corrections.background_timing": "latest",  # The replay picks the background.
    "corrections.track_phase": True,  # Needs feedthrough that drifts.
    "inversion.memory_budget_bytes": 1e8,
    "solver.warm_start": False,  # Live only.
    "solver.time_share": 0.1,
    "patches.threads": 2,
    "line.compare": True,  # A view.
    "mri.separate_axes": False,  # Speed.
    "mri.whiten": False,  # Needs a file with noise scans.
}
CHAIN = {"receiver.high_pass_hz": 20e3, "receiver.resonance_hz": 650e3, "particles.relaxation_s": 5e-7}
MPI = {
    "relative_lambda": 0.02,
    "corrections.max_frequency_hz": 300e3,
    "gridding.pixels": [12, 12],
    "matrix.voxels": [4, 4],
    "matrix.peaks": 1000,
    "solver.tolerance": 0.01,
    "solver.most_iterations": 60,
    "line.pixels": 9,
    "line.offsets": 9,
    "line.compare": False,
}
# The small matrix of a line converges within a few steps.
TIGHT = MPI | {"solver.tolerance": 1e-5}
MRI = {"relative_lambda": 0.02, "solver.tolerance": 0.01, "solver.most_iterations": 60}
LINE = {"kind": "field-free-line", "frequency_hz": 25e3, "amplitude_t": 0.02, "gradient_t_per_m": 5.0}
OFFSETS_T = [[0.003, 0, 0], [-0.003, 0, 0]]
SWITCHES_OFF = {
    f"corrections.{name}": False
    for name in ("background", "band_pass", "peak_filter", "receive_chain", "relaxation")
}


@cache
def scanner_of(kind):
    if kind == "k-space":
        return k_space.scanner_for((8, 8), 96, coils=2)
    plain = {
        "point": figure_scanner(),
        "bare point": figure_scanner(),
        "patches": figure_scanner(2, kind="patches", offsets_t=OFFSETS_T),
        "line": recon.Scanner(
            sample_rate_hz=1e6,
            samples=160,
            periods=4,
            trajectory=LINE,
            receiver={"channels": 2, "axes": ["z", "z"]},
        ),
    }[kind]
    changes = {} if kind == "bare point" else {f"scanner.{key}": value for key, value in CHAIN.items()}
    return config.change(config.Settings(scanner=plain), changes).scanner


# A scanner, the settings to start from, and the prefixes of the keys that this case is about.
CASES = {
    "point": ("point", MPI, ""),
    "line": ("line", TIGHT, ""),
    "patches": ("patches", MPI, ""),
    "k-space": ("k-space", MRI, ""),
    "no chain, no relaxation": ("bare point", MPI, ("corrections.re", "corrections.chain")),
    "switches off": ("point", MPI | SWITCHES_OFF, "corrections."),
    "measured": ("point", MPI | {"matrix.file": "matrix.mdf"}, "matrix."),
    "measured patches": ("patches", MPI | {"matrix.file": "matrix.mdf"}, ("matrix.", "patches.")),
    "automatic": ("point", MPI | {"automatic_lambda": True}, ("relative", "inversion.", "solver.disc")),
    "no lambda": ("point", MPI | {"relative_lambda": 0}, "solver.most"),
    "fixed steps": ("point", MPI | {"solver.iterations": 3}, ("solver.tol", "solver.most")),
    "image patches": (
        "point",
        MPI
        | {"solver.image_based": True, "matrix.voxels": [48, 2], "patches.voxels": [6], "patches.overlap": 1},
        ("patches.", "matrix.pixels", "matrix.snr", "gridding.fill", "nonnegative"),
    ),
    "signed line": ("line", TIGHT | {"line.keep_negatives": True, "line.sweeps": 0}, ("nonneg", "solver.")),
    "real k-space": ("k-space", MRI | {"mri.output": "real"}, "nonnegative"),
    "estimated coils": (
        "k-space",
        MRI | {"mri.estimate_coils": True, "mri.reference_scan": "reference.npy"},
        ("mri.reference", "mri.calibration"),
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("traits"), np.random.default_rng(0)
    for name, offset_t in (("matrix", OFFSETS_T[0]), ("other-patch", OFFSETS_T[1]), ("centred", (0, 0, 0))):
        grid = Grid((5, 4, 1), (0.015, 0.012, 0.0), (offset_t[0], 0.0, 0.0))
        signals = figure_signals(grid.positions(), offset_t, diameter_m=(25 + len(name)) * 1e-9)
        drifting = 0.05 * signals.std() * random.normal(size=(2, 2, FIGURE_SAMPLES))
        write_calibration(
            folder / f"{name}.mdf",
            figure_scanner(offset_t=list(offset_t)),
            grid,
            np.concatenate([drifting[:1], signals, drifting[1:]]).astype(np.float32),
            method="simulation",
            is_background=np.r_[True, np.zeros(grid.voxels, bool), True],
        )
    arrays = {
        "coils": random.normal(size=(2, 8, 8)) + 1j,
        "b0": 300 * random.normal(size=(8, 8)),
        "displacement": 0.01 * random.normal(size=(2, 8, 8)),
        "motion": [[0.01, 0.02, 0.3]],
        "mask": np.tri(8),
        "reference": random.normal(size=(2, 96)) + 1j,
        "other-reference": random.normal(size=(2, 96)) + 1j,
    }
    for name, values in arrays.items():
        np.save(folder / f"{name}.npy", values)
    return folder


def settings_of(scanner, method, values, folder):
    def located(value):
        if isinstance(value, list):
            return [located(item) for item in value]
        if value == "matrix.mdf" and scanner.trajectory.encoding == "point":
            value = "centred.mdf"
        return str(folder / value) if str(value).endswith((".mdf", ".npy")) else value

    tables = {"method": method}
    for key, value in values.items():
        table, _, name = key.rpartition(".")
        (tables.setdefault(table, {}) if table else tables)[name] = located(value)
    return ReconSettings(**tables)


def image_of(scanner, settings):
    """Of a point in noise, so that every row counts and some amounts come out negative."""
    random = np.random.default_rng(1)
    samples, background = random.normal(size=(2, *scanner.frame_shape)).astype(np.float32)
    if scanner.trajectory.encoding in ("point", "patches"):
        signal = np.tile(figure_signals([[0.002, -0.003, 0]])[0], scanner.periods)
        samples += 3 * signal / signal.std()
    pipeline = methods()[settings.method].create(scanner, settings, lambda *_: None)
    return pipeline.reconstruct(Frame(samples, background=background), StageClock())


def pairs():
    return [
        (case, name)
        for case, (kind, _, _) in CASES.items()
        for name, method in methods().items()
        if method.makes_image and method.suits(scanner_of(kind))
    ]


@pytest.mark.parametrize(("case", "method"), pairs())
def test_a_setting_changes_the_image_exactly_if_the_method_says_so(case, method, folder):
    kind, base, prefixes = CASES[case]
    scanner = scanner_of(kind)
    before = settings_of(scanner, method, base, folder)
    image, wrong = image_of(scanner, before), {}
    for key, value in (CHANGES | ELSEWHERE).items():
        if not key.startswith(prefixes) or base.get(key) == value:
            continue
        try:
            settings = settings_of(scanner, method, base | {key: value}, folder)
            is_declared = methods()[method].usage(scanner, settings).get(key) == ""
            if is_declared and key in ELSEWHERE:
                continue
            has_changed = not np.array_equal(image_of(scanner, settings), image)
        except recon.InputError:
            continue  # A refusal is not silent.
        if has_changed != is_declared:
            wrong[key] = (
                "changes the image, but is not declared" if has_changed else "declared, but no change"
            )
    assert not wrong, str(wrong)


def test_every_setting_is_declared_by_a_method_and_tried_here(folder):
    keys = {key for key in flattened(ReconSettings()) if key != "method" and not key.startswith("files.")}
    # The spectrometer makes no image to compare, so its own table is tried in tests/recon/particles/.
    own = {key for key in keys if key.startswith("spectrometer.")}
    assert own <= methods()["spectrometer"].usage(scanner_of(CASES["point"][0]), ReconSettings()).keys()
    keys, declared = keys - own, set()
    for case, method in pairs():
        scanner = scanner_of(CASES[case][0])
        declared |= (
            methods()[method].usage(scanner, settings_of(scanner, method, CASES[case][1], folder)).keys()
        )
    assert declared == keys, "Declare each setting in recon/methods/usage.py, or in its method's file."
    assert CHANGES.keys() | ELSEWHERE.keys() == keys, "Give each setting a value in CHANGES."


@pytest.mark.parametrize(
    ("case", "method"),
    [pair for pair in pairs() if pair[0] in ("point", "patches", "signed line", "real k-space")],
)
def test_nonnegative_works_for_every_method(case, method, folder):
    kind, base, _ = CASES[case]
    scanner = scanner_of(kind)
    free, bound = (
        image_of(scanner, settings_of(scanner, method, base | {"nonnegative": choice}, folder))
        for choice in (False, True)
    )
    assert 0 <= bound.min() < bound.max()
    assert (free.min() < 0) == (method != "xspace-nnls")  # That one is non-negative in any case.


def test_listing_the_methods_loads_no_numerical_library():
    program = (
        "import sys; from recon.methods.registry import methods; "
        "print(len(methods()) > 1, {'numba', 'scipy', 'pyfftw'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "True set()"
