"""MRI files through `fieldfree recon`."""

import json
import shutil

import h5py
import nibabel
import numpy as np
import pytest
from scipy.io import savemat

import recon
from app.command_line import execute
from config.scans import open_with_settings
from recon.files import open_images
from tests.support.k_space import (
    BLOBS,
    FIELD_M,
    RATE_HZ,
    error,
    lines,
    picture,
    positions,
    save,
    sensitivities,
    spiral,
    summed,
    transform,
    write_ismrmrd,
)

SIZE = (24, 24)
TRUTH, SPIRAL, GOOD = picture(SIZE), spiral(24), 0.03
CARTESIAN = lines(24, range(-12, 12))


@pytest.fixture
def images(tmp_path):
    def run(*arguments):
        assert execute(["recon", *map(str, arguments), "-o", str(tmp_path / "out.npy")]) == 0
        return np.load(tmp_path / "out.npy")

    return run


@pytest.fixture
def refusal(tmp_path, capsys):
    def run(*arguments):
        assert execute(["recon", *map(str, arguments), "-o", str(tmp_path / "refused.npy")]) == 2
        assert not list(tmp_path.glob("*refused*"))
        return " ".join(capsys.readouterr().err.split())

    return run


def arms(data, trajectory=SPIRAL / 24, **fields):
    data = data.reshape(-1, *trajectory.shape[:2])
    return [{"data": data[:, n], "trajectory": arm, **fields} for n, arm in enumerate(trajectory)]


def rows(data, cycles=CARTESIAN, middle=12, **fields):
    data = data.reshape(-1, *cycles.shape[:2])
    fields = {"center_sample": cycles.shape[1] // 2, **fields}
    return [
        {"data": data[:, n], "kspace_encode_step_1": int(row[0, 1]) + middle, **fields}
        for n, row in enumerate(cycles)
    ]


@pytest.fixture
def plain(tmp_path):
    return write_ismrmrd(tmp_path / "plain.h5", arms(transform(SPIRAL)), SIZE, "spiral")


@pytest.mark.slow
@pytest.mark.parametrize(("b0", "reference", "least"), [(False, "authors", 0.995), (True, "four-arm", 0.94)])
def test_the_measured_spiral(images, data, b0, reference, least):
    folder = data / "mri-spiral"
    found = images(
        folder / "spiral64.h5", "--method", "pinv", "--lambda", 0.05, *["--b0", folder / "b0-hz.npy"] * b0
    )
    assert (found.shape, found.dtype) == ((1, 1, 64, 64), np.float32)
    assert np.corrcoef(found.ravel(), np.load(folder / f"{reference}-image.npy").ravel())[0, 1] >= least


@pytest.mark.slow
@pytest.mark.parametrize(
    "scale", [1 / 24, 2 * np.pi / 24, 1, 1 / FIELD_M, 2 * np.pi / FIELD_M, 1e-3 / FIELD_M]
)
def test_trajectory_units_are_detected_and_weights_ignored(images, tmp_path, scale):
    weighted = np.concatenate([SPIRAL * scale, np.full((4, 256, 1), 77.0)], axis=-1)
    scan = write_ismrmrd(tmp_path / "s.h5", arms(transform(SPIRAL), weighted), SIZE, "spiral")
    assert error(images(scan), TRUTH) < GOOD


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reach", "words"),
    [(0.7, "may be cycles/pixel or nyquist"), (0.3, "may be radians/mm"), (0.2, "no known unit")],
)
def test_doubtful_units_are_asked_for(images, refusal, tmp_path, reach, words):
    scan = write_ismrmrd(
        tmp_path / "s.h5", arms(transform(SPIRAL * reach), SPIRAL * reach / 12), SIZE, "spiral"
    )
    message = refusal(scan)
    assert words in message
    assert "scanner.trajectory.units" in message
    found = images(scan, "--set", "scanner.trajectory.units=nyquist", "--lambda", 0.05)
    assert np.abs(np.subtract(*(np.unravel_index(one.argmax(), SIZE) for one in (found, TRUTH)))).max() <= 1


@pytest.mark.slow
def test_slices_and_repetitions_with_their_own_trajectories(images, tmp_path):
    readouts, truths = [], []
    for repetition, cycles in enumerate([SPIRAL, SPIRAL[..., ::-1], spiral(24, samples=200)]):
        for number in (1, 0):
            data = (1 + repetition) * transform(cycles, BLOBS[number:])
            readouts += arms(data, cycles / 24, repetition=repetition, slice=number)
        truths.append([(1 + repetition) * picture(SIZE, BLOBS[number:]) for number in (0, 1)])
    readouts.insert(3, {"data": np.full(9, 1e6), "flags": ["NAVIGATION_DATA"]})
    scan = write_ismrmrd(tmp_path / "s.h5", readouts[::2] + readouts[1::2], SIZE, "spiral")
    assert error(images(scan), np.stack(truths)) < GOOD
    # So little memory that most are factorised when their image comes.
    assert (
        error(
            images(
                scan,
                "--set",
                "recon.inversion.memory_budget_bytes=2.6e7",
                "--set",
                "recon.inversion.factorisation=cholesky",
                "--b0",
                save(tmp_path, "b0", np.zeros(SIZE)),
            ),
            np.stack(truths),
        )
        < GOOD
    )


@pytest.mark.slow
def test_a_mask_may_leave_a_slice_empty(images, tmp_path):
    readouts = arms(transform(SPIRAL)) + arms(transform(SPIRAL), slice=1)
    scan, mask = write_ismrmrd(tmp_path / "s.h5", readouts, SIZE, "spiral"), np.ones((2, 4, 4), bool)
    mask[0] = False
    found = images(scan, "--set", f"recon.mri.mask_file={save(tmp_path, 'mask', mask)}", "--maps")
    assert error(found, np.stack([0 * TRUTH, TRUTH])) < GOOD


def test_oversampled_reversed_and_averaged_readouts(images, tmp_path):
    cycles = np.stack(np.meshgrid(np.arange(-26, 25) / 2, np.arange(-12, 12)), axis=-1)
    data = transform(cycles, [*BLOBS, ((0.8, 0.1), 0.06, 2.0)])
    data[:, [0, 1, -1]] = 1e3
    fields = {"center_sample": 26, "discard_pre": 2, "discard_post": 1}
    backwards = {"center_sample": 26, "discard_pre": 1, "discard_post": 2, "flags": ["REVERSE"], "average": 1}
    readouts = rows(data + 0.01, cycles, **fields) + rows(data[:, ::-1] - 0.01, cycles, **backwards)
    assert error(images(write_ismrmrd(tmp_path / "s.h5", readouts, SIZE, oversampling=2)), TRUTH) < GOOD


def test_a_stack_of_spirals(images, tmp_path):
    readouts = []
    for step in range(18):
        cycles = np.concatenate([SPIRAL, np.full((4, 256, 1), step - 9)], axis=-1)
        readouts += arms(transform(cycles), kspace_encode_step_2=step)
    scan = write_ismrmrd(tmp_path / "s.h5", readouts, (24, 24, 18), "spiral")
    assert error(images(scan), picture((24, 24, 18))) < GOOD


@pytest.mark.slow
def test_epi_is_undistorted_by_a_b0_map(images, tmp_path):
    cycles = CARTESIAN.copy()
    cycles[1::2] = cycles[1::2, ::-1]
    times_s = np.arange(576).reshape(24, 24) / RATE_HZ
    data = summed(cycles, SIZE, offset_hz=lambda places: 200 + 300 * places[..., 0], times_s=times_s)
    readouts = rows(data, cycles)
    for readout in readouts[1::2]:
        readout["flags"] = ["REVERSE"]
    scan = write_ismrmrd(tmp_path / "s.h5", readouts, SIZE, "epi")
    assert error(images(scan), TRUTH) > 0.3
    assert (
        error(images(scan, "--b0", save(tmp_path, "b0", 200 + 300 * positions(SIZE)[..., 0])), TRUTH) < GOOD
    )


@pytest.mark.slow
def test_echoes_separate_water_and_fat(images, tmp_path):
    readouts, echoes_ms = [], [2.0, 2.8, 3.6]
    for contrast, echo_ms in enumerate(echoes_ms):
        fat = transform(CARTESIAN, BLOBS[2:]) * np.exp(
            880j * np.pi * (echo_ms / 1e3 + CARTESIAN[..., 0] / RATE_HZ)
        )
        readouts += rows(transform(CARTESIAN, BLOBS[:2]) + fat, contrast=contrast)
    scan = write_ismrmrd(tmp_path / "s.h5", readouts, SIZE, echo_times_ms=echoes_ms)
    assert images(scan).shape == (1, 3, 1, 24, 24)
    found = images(
        scan, "--set", "recon.mri.chemical_shifts_hz=[0, -440]", "--set", "recon.mri.output=complex"
    )
    assert error(found, np.stack([picture(SIZE, BLOBS[:2]), picture(SIZE, BLOBS[2:])])) < GOOD


def test_noise_scans_whiten_the_coils(images, tmp_path):
    generator = np.random.default_rng(1)
    mixing = 4e-5 * (np.eye(4) + 20 * np.outer([1, 0.8j, 0, 0], [1, 0, 0, 0]))

    def noise(count):
        return mixing @ generator.standard_normal((4, 2 * count)).view(complex)

    data = summed(CARTESIAN, SIZE, sensitivities) + noise(576)
    readouts = [{"data": noise(1000), "flags": ["NOISE_MEASUREMENT"]}, *rows(data)]
    arguments = (
        write_ismrmrd(tmp_path / "s.h5", readouts, SIZE),
        "--coils",
        save(tmp_path, "c", sensitivities(positions(SIZE))),
    )
    assert error(images(*arguments, "--lambda", 1e-4), TRUTH) < 0.3 * error(
        images(*arguments, "--set", "recon.mri.whiten=false"), TRUTH
    )


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["embedded", "separate"])
def test_estimated_coils_unfold_the_image(images, tmp_path, mode):
    def stripes(places):
        return 1 + np.cos(2 * np.pi * 13 * places[..., 1])

    def scanned(numbers, contrast=1, **fields):
        cycles = lines(40, numbers)
        data = contrast * summed(cycles, (24, 40), lambda places: sensitivities(places) * stripes(places))
        return rows(data, cycles, 20, **fields)

    central = scanned(range(-9, 10), 3j) if mode == "separate" else scanned(range(-9, 10, 2))
    readouts = scanned(range(-20, 20, 2)) + [{**row, "flags": ["PARALLEL_CALIBRATION"]} for row in central]
    scan = write_ismrmrd(tmp_path / "s.h5", readouts, (40, 40), mode=mode)
    truth = picture((40, 40)) * stripes(positions((40, 40)))
    assert error(images(scan, "--coils", "rss"), truth) > 0.25
    assert error(images(scan, "--coils", "estimate"), truth) < GOOD


def test_coils_are_estimated_from_a_spiral(images, tmp_path):
    scan = write_ismrmrd(tmp_path / "s.h5", arms(summed(SPIRAL, SIZE, sensitivities)), SIZE, "spiral")
    assert error(images(scan, "--coils", "estimate", "--set", "recon.mri.output=complex"), TRUTH) < 0.04


def test_coils_are_not_estimated_without_a_full_centre(refusal, tmp_path):
    even = lines(24, range(-12, 12, 2))
    scan = write_ismrmrd(tmp_path / "s.h5", rows(summed(even, SIZE, sensitivities), even), SIZE)
    assert "not fully sampled" in refusal(scan, "--coils", "estimate")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["no scale", "own field", "flipped", "wider"])
def test_nifti_maps_are_resampled_for_each_slice(images, tmp_path, kind):
    def offset_hz(places):
        return 1500 * places[..., 0] - 700 * places[..., 1] + 300

    times_s = np.arange(256) / RATE_HZ
    readouts = arms(summed(SPIRAL, SIZE, offset_hz=offset_hz, times_s=times_s)) + arms(
        transform(SPIRAL), slice=1
    )
    width = 1.5 if kind == "wider" else 1
    values = offset_hz(positions((30, 20), (width, width, 1)))
    values = np.concatenate([values, 0 * values]).T
    affine = np.eye(4) if kind == "no scale" else np.diag([200 * width / 30, 200 * width / 20, 5, 1])
    if kind == "flipped":
        values, affine[0, 0] = values[::-1], -affine[0, 0]
    if kind == "wider":
        affine[:2, 3] = -affine.diagonal()[:2] * [14.5, 9.5]
    nibabel.save(nibabel.Nifti1Image(values, affine), tmp_path / "b0.nii.gz")
    scan = write_ismrmrd(tmp_path / "s.h5", readouts, SIZE, "spiral")
    assert error(images(scan, "--b0", tmp_path / "b0.nii.gz"), np.stack([TRUTH, TRUTH])) < GOOD


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["npy", "flat", "complex k", "mat", "mat complex k", "named axes"])
def test_arrays(images, tmp_path, kind):
    data = np.multiply.outer([1, 2], summed(SPIRAL, SIZE, sensitivities).reshape(4, 4, 256))
    cycles = SPIRAL[..., 0] + 1j * SPIRAL[..., 1] if "complex k" in kind else SPIRAL
    options = ["--set", "scanner.trajectory.size=[24,24]"]
    if kind.startswith("mat"):
        scan = trajectory = tmp_path / "scan.mat"
        savemat(scan, {"data": data.T, "k": cycles.T})
        options += ["--set", "recon.files.array=data", "--set", "scanner.trajectory.array=k"]
    else:
        if kind == "flat":
            data, cycles = data.reshape(2, 4, -1), cycles.reshape(-1, 2)
        if kind == "named axes":
            data, options = (
                data.transpose(2, 0, 3, 1),
                [*options, "--set", "recon.files.axes=[periods,frames,samples,channels]"],
            )
        scan, trajectory = save(tmp_path, "data", data), save(tmp_path, "k", cycles)
    assert error(images(scan, "--trajectory", trajectory, *options), np.stack([TRUTH, 2 * TRUTH])) < GOOD


def test_a_cartesian_array_by_configuration(images, tmp_path):
    (tmp_path / "c.toml").write_text(
        '[scanner]\nsample_rate_hz = 1e5\nsamples = 24\n[scanner.trajectory]\nkind = "k-space"\n'
        'pattern = "cartesian"\nsize = [24, 24]\n'
    )
    scan = save(tmp_path, "data", summed(CARTESIAN, SIZE, sensitivities).reshape(4, 24, 24))
    assert error(images(scan, "--config", tmp_path / "c.toml", "--coils", "estimate"), TRUTH) < GOOD


@pytest.mark.slow
@pytest.mark.parametrize("ending", [".mdf", ".nii.gz"])
def test_outputs_keep_the_field_of_view(plain, tmp_path, ending):
    assert execute(["recon", str(plain), "-o", str(tmp_path / f"out{ending}")]) == 0
    with open_images(tmp_path / f"out{ending}") as found:
        assert found.grid.extent_m == pytest.approx((0.2, 0.2, 0.005))
        assert error(found[0], TRUTH) < GOOD


def test_a_script_and_info_read_it_too(plain, capsys):
    scan, settings = open_with_settings(plain)
    with scan:
        assert error(recon.prepare(settings.scanner, settings.recon)(scan.frame(0).samples), TRUTH) < GOOD
    assert execute(["info", str(plain), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["trajectory"], facts["coils"], facts["samples_per_image"]) == ("spiral", 1, 1024)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("option", "values", "words"),
    [
        ("--b0", np.ones(7), "shape (7,)"),
        ("--b0", np.ones((3, 8, 8)), "shape (3, 8, 8)"),
        ("--b0", np.ones(SIZE) * 1j, "complex numbers"),
        ("--b0", np.full(SIZE, np.nan), "NaN"),
        ("--coils", np.ones((3, 8, 8)), "shape (3, 8, 8)"),
        ("--coils", np.zeros(SIZE), "zero everywhere"),
        ("--set=recon.mri.mask_file", np.zeros(SIZE), "leaves no voxel"),
        ("--set=recon.mri.motion_file", np.zeros((3, 3)), "4 readouts"),
    ],
)
def test_bad_maps_are_refused(refusal, plain, tmp_path, option, values, words):
    message = refusal(plain, f"{option}={save(tmp_path, 'bad', values)}")
    assert words in message
    assert "bad.npy" in message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--b0", "absent.npy"], "does not exist"),
        (["--method", "xspace"], "pinv, cg"),
        (["--lambda", "1e-12", "--set", "recon.inversion.factorisation=cholesky"], "ill-conditioned"),
        (["--set", "recon.mri.size=[24,24,4]"], "flat axes"),
        (
            [
                "--set",
                "recon.inversion.factorisation=svd",
                "--set",
                "recon.inversion.memory_budget_bytes=1e6",
            ],
            "GB",
        ),
    ],
)
def test_bad_options_are_refused(refusal, plain, arguments, words):
    assert words in refusal(plain, *arguments)


def test_a_tiny_lambda_goes_over_to_double_precision(images, plain):
    assert error(images(plain, "--lambda", "1e-7"), TRUTH) < GOOD


def test_a_grid_past_all_memory_is_refused(refusal, tmp_path):
    scan = write_ismrmrd(tmp_path / "s.h5", rows(transform(CARTESIAN)), (24, 24, 2))
    assert "GB of memory" in refusal(scan, "--set", "recon.mri.size=[4096,4096,4096]")


@pytest.mark.slow
def test_bad_scans_are_refused(refusal, plain, tmp_path):
    def written(readouts):
        (tmp_path / "bad.h5").unlink(missing_ok=True)
        return write_ismrmrd(tmp_path / "bad.h5", readouts, SIZE, "spiral")

    assert "no trajectory" in refusal(written([{"data": np.ones(8)}]))
    assert "no imaging readouts" in refusal(written([{"data": np.ones(8), "flags": ["NOISE_MEASUREMENT"]}]))
    assert "NaN" in refusal(written(arms(transform(SPIRAL) * np.nan)))
    assert "NaN" in refusal(written(arms(transform(SPIRAL), SPIRAL * np.nan)))
    (tmp_path / "cut.h5").write_bytes(plain.read_bytes()[:9000])
    assert "cut short" in refusal(tmp_path / "cut.h5")
    with h5py.File(shutil.copy(plain, tmp_path / "xml.h5"), "r+") as file:
        file["dataset/xml"][0] = b"<ismrmrdHeader"
    assert "damaged" in refusal(tmp_path / "xml.h5")
    with h5py.File(shutil.copy(plain, tmp_path / "type.h5"), "r+") as file:
        file["dataset/xml"][0] = b"<!DOCTYPE ismrmrdHeader><ismrmrdHeader/>"
    assert "document type" in refusal(tmp_path / "type.h5")


def test_bad_arrays_are_refused(refusal, tmp_path):
    options = ["--trajectory", save(tmp_path, "k", SPIRAL)]
    scan = save(tmp_path, "data", transform(SPIRAL))
    assert "scanner.trajectory.size" in refusal(scan, *options)
    options += ["--set", "scanner.trajectory.size=[24,24]"]
    assert "scanner.sample_rate_hz" in refusal(scan, *options, "--b0", save(tmp_path, "b0", np.ones(SIZE)))
    assert "4 readouts of 256 samples" in refusal(
        save(tmp_path, "short", np.ones((4, 200), complex)), *options
    )
    assert "real numbers" in refusal(save(tmp_path, "real", np.ones((4, 256))), *options)


def test_an_output_never_replaces_a_map(plain, tmp_path):
    b0 = save(tmp_path, "b0", np.ones(SIZE))
    assert execute(["recon", str(plain), "--b0", str(b0), "-o", str(b0)]) == 2
    assert np.load(b0).shape == SIZE


def test_mri_options_are_refused_for_mpi(refusal, data):
    assert "no MRI scan" in refusal(data / "simulated/lissajous-scan.mdf", "--coils", "estimate")
