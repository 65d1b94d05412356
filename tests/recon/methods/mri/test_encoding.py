"""Each factor of the encoding: the artefact without it, and its removal with it."""

import tracemalloc

import numpy as np
import pytest

import recon
from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.timing import StageClock
from recon.files.mri.sampling import sampling_of
from recon.matrix.inversion.operators import ALL
from recon.methods.mri.encoding import Lattice, LatticeWaves, Waves, WithCoils
from recon.methods.settings import ReconSettings
from recon.scanner.k_space import patterns
from tests.support.k_space import (
    BLOBS,
    FIELD_M,
    RATE_HZ,
    error,
    frames_of,
    lines,
    picture,
    positions,
    reconstruct,
    save,
    scanner_for,
    sensitivities,
    spiral,
    stored_scanner,
    summed,
    transform,
)

SIZE = (24, 24)
TRUTH = picture(SIZE)
SPIRAL = spiral(24)
TIMES_S = np.arange(256) / RATE_HZ
GOOD = 0.03


def offset_hz(places):
    return 900 * places[..., 0] - 500 * places[..., 1] + 400


def warp(places):
    return 0.9 * places * np.sum(places**2, axis=-1, keepdims=True) * [1, 0.6, 0]


def stack(plane, partitions):
    heights = np.repeat(np.arange(partitions) - partitions // 2, plane[..., 0].size)
    cycles = np.column_stack([np.tile(plane.reshape(-1, 2), (partitions, 1)), heights])
    return cycles.reshape(-1, plane.shape[1], 3)


@pytest.mark.parametrize(
    ("size", "samples", "trajectory"),
    [
        ((32,), 32, {"pattern": "cartesian"}),
        ((24, 21), 48, {"pattern": "cartesian"}),
        ((24, 24), 288, {"pattern": "epi", "interleaves": 2}),
        ((24, 24), 48, {"pattern": "radial", "interleaves": 38}),
        ((26, 22), 300, {"pattern": "spiral", "interleaves": 3}),
        ((20, 19, 18), 20, {"pattern": "cartesian"}),
        ((20, 20, 18), 500, {"pattern": "spiral"}),
    ],
)
def test_every_pattern_images_the_phantom(size, samples, trajectory):
    scanner = scanner_for(size, samples, **trajectory)
    data = transform(sampling_of(scanner).patterns[0].wavenumbers[:, : len(size)] * FIELD_M)
    whole = scanner.replace(samples=len(data), trajectory=scanner.trajectory.replace(scan="any"))
    assert error(reconstruct(whole, data), picture(size)) < GOOD


def test_a_3d_trajectory_that_does_not_separate():
    blobs = [(center, 2 * width, height) for center, width, height in BLOBS]
    scanner = scanner_for((10, 10, 9), 20 * 160, pattern="kooshball", interleaves=160, scan="any")
    data = transform(sampling_of(scanner).patterns[0].wavenumbers * FIELD_M, blobs)
    assert error(reconstruct(scanner, data, 0.01), picture((10, 10, 9), blobs)) < 0.06


def test_poisson_disk_keeps_its_centre_and_thins_outwards():
    y, z = patterns.trace(patterns.TrajectoryDesign("poisson", (4, 48, 40), 1, 4, 8), 4)[:, 0, 1:].T
    assert len(y) == pytest.approx(48 * 40 / 4, rel=0.1)
    assert np.sum((y >= -4) & (y < 4) & (z >= -4) & (z < 4)) == 64
    outer = np.flatnonzero(np.hypot(y / 48, z / 40) > 0.45)
    distances = np.hypot(y[outer, None] - y[outer], z[outer, None] - z[outer])
    assert distances[distances > 0].min() >= 2


def test_the_trajectory_itself(tmp_path):
    data, delayed = transform(SPIRAL), np.roll(SPIRAL, 4, axis=1)
    assert error(reconstruct(stored_scanner(tmp_path, delayed, SIZE), data), TRUTH) > 0.3
    assert error(reconstruct(stored_scanner(tmp_path, SPIRAL, SIZE), data), TRUTH) < GOOD


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["spiral", "cartesian", "poisson"])
def test_coils_unfold_undersampled_data(tmp_path, pattern):
    cycles = {
        "spiral": spiral(24, gap=2.0),
        "cartesian": lines(24, np.arange(-12, 12, 2)),
        "poisson": patterns.trace(patterns.TrajectoryDesign("poisson", (24, 24, 1), 1, 2, 2), 24)[..., :2],
    }[pattern]
    scanner, data = stored_scanner(tmp_path, cycles, SIZE, 4), summed(cycles, SIZE, sensitivities)
    maps = save(tmp_path, "coils", sensitivities(positions((40, 36)))[:, 0])
    assert error(reconstruct(scanner, data), TRUTH) > 0.2
    assert error(reconstruct(scanner, data, 1e-4, coils_file=maps, output="complex"), TRUTH) < GOOD


def test_the_root_sum_of_squares_removes_the_shading_of_single_coils(tmp_path):
    scanner, data = stored_scanner(tmp_path, SPIRAL, SIZE, 4), summed(SPIRAL, SIZE, sensitivities)
    apart = reconstruct(scanner, data, output="complex")
    assert min(error(2 * np.abs(coil), TRUTH) for coil in apart) > 0.2
    assert error(apart, sensitivities(positions(SIZE)) * TRUTH) < GOOD
    assert error(reconstruct(scanner, data), TRUTH) < GOOD


@pytest.mark.slow
@pytest.mark.parametrize("is_spiral", [True, False])
def test_off_resonance(tmp_path, is_spiral):
    cycles = (
        SPIRAL
        if is_spiral
        else np.linspace(lines(24, range(-12, 12))[:, 0], lines(24, range(-12, 12))[:, -1], 200, axis=1)
    )
    data = summed(cycles, SIZE, offset_hz=offset_hz, times_s=TIMES_S[: cycles.shape[1]])
    scanner, coarse = stored_scanner(tmp_path, cycles, SIZE), offset_hz(positions((12, 16)))[0]
    assert error(reconstruct(scanner, data), TRUTH) > 0.15
    assert error(reconstruct(scanner, data, b0_file=save(tmp_path, "b0", coarse)), TRUTH) < GOOD


@pytest.mark.slow
def test_chemical_shift(tmp_path):
    echoes_s, fat_hz = np.array([1e-3, 1.8e-3, 2.6e-3]), -440
    turns = fat_hz * (echoes_s[:, None, None] + TIMES_S)
    data = transform(SPIRAL, BLOBS[:2]) + transform(SPIRAL, BLOBS[2:]) * np.exp(-2j * np.pi * turns)
    scanner = stored_scanner(tmp_path, SPIRAL, SIZE, echo_times_s=echoes_s.tolist())
    water, fat = picture(SIZE, BLOBS[:2]), picture(SIZE, BLOBS[2:])
    echoes = reconstruct(scanner, data)
    assert len(echoes) == 3
    assert min(error(echo, water) for echo in echoes) > 0.3
    assert error(reconstruct(scanner, data, chemical_shifts_hz=(0, fat_hz)), np.stack([water, fat])) < GOOD
    with pytest.raises(InputError, match="4 species need as many echo times"):
        reconstruct(scanner, data, chemical_shifts_hz=(0, 1, 2, 3))


@pytest.mark.slow
def test_gradient_non_linearity(tmp_path):
    scanner, data = stored_scanner(tmp_path, SPIRAL, SIZE), summed(SPIRAL, SIZE, warp=warp)
    displacement = save(tmp_path, "warp", FIELD_M * np.moveaxis(warp(positions(SIZE))[0, ..., :2], -1, 0))
    assert error(reconstruct(scanner, data), TRUTH) > 0.15
    assert error(reconstruct(scanner, data, displacement_file=displacement), TRUTH) < GOOD


@pytest.mark.parametrize("columns", [3, 6])
def test_rigid_motion(tmp_path, columns):
    cycles = spiral(24, gap=0.6, samples=400)
    poses = np.array([[0, 0, 0], [0.04, -0.02, 0.2], [-0.05, 0.03, -0.15], [0.02, 0.06, 0.3]])
    data = []
    for arm, (x, y, angle) in zip(cycles, poses, strict=True):
        centers = [complex(*center[:2]) * np.exp(1j * angle) + complex(x, y) for center, _, _ in BLOBS]
        data.append(transform(arm, [((c.real, c.imag), *b[1:]) for c, b in zip(centers, BLOBS, strict=True)]))
    table = poses * [FIELD_M, FIELD_M, 1]
    table = table if columns == 3 else np.insert(table, [2, 2, 2], 0, axis=1)
    scanner = stored_scanner(tmp_path, cycles, SIZE)
    assert error(reconstruct(scanner, data), TRUTH) > 0.3
    assert error(reconstruct(scanner, data, motion_file=save(tmp_path, "motion", table)), TRUTH) < GOOD


def test_a_mask_lets_fewer_samples_do(tmp_path):
    cycles = spiral(24, gap=1.45)
    scanner, data = stored_scanner(tmp_path, cycles, SIZE), transform(cycles)
    mask = 0.004 * TRUTH.max() < TRUTH
    masked = reconstruct(scanner, data, 0.01, mask_file=save(tmp_path, "mask", mask[0]))
    assert error(reconstruct(scanner, data, 0.01), TRUTH) > 0.2
    assert error(masked, TRUTH) < 0.05
    assert not masked[~mask].any()
    is_solved = reconstruct(scanner, data, circular_mask=True) != 0
    assert (is_solved == (np.linalg.norm(positions(SIZE), axis=-1) <= 0.5)).all()


def test_an_overdiscretised_grid_removes_the_steps_of_coarse_voxels(tmp_path):
    scanner, data = stored_scanner(tmp_path, SPIRAL, SIZE), transform(SPIRAL)
    steps = np.kron(reconstruct(scanner, data), np.full((2, 2), 0.25))
    assert error(steps, picture((48, 48))) > 0.15
    assert error(reconstruct(scanner, data, 0.01, size=(48, 48)), picture((48, 48))) < GOOD


def test_a_coarser_or_shifted_grid(tmp_path):
    scanner, data = (
        stored_scanner(tmp_path, spiral(40, samples=500), (40, 40)),
        transform(spiral(40, samples=500)),
    )
    assert error(reconstruct(scanner, data, size=SIZE), TRUTH) < GOOD
    shifted = reconstruct(scanner, data, size=SIZE, center_m=(FIELD_M / 24, 0, 0))
    assert error(shifted[..., :-1], TRUTH[..., 1:]) < GOOD


@pytest.mark.slow
def test_a_stack_fits_into_memory_only_when_its_axis_is_split_off(tmp_path):
    size, cycles = (20, 20, 18), stack(spiral(20), 18)
    scanner = stored_scanner(tmp_path, cycles, size, scan="any").replace(samples=cycles[..., 0].size)
    inversion = {"factorisation": "eigen", "memory_budget_bytes": 1e8}
    with pytest.raises(InputError, match="GB of memory"):
        reconstruct(scanner, transform(cycles), inversion=inversion, separate_axes=False)
    assert error(reconstruct(scanner, transform(cycles), inversion=inversion), picture(size)) < GOOD


def test_splitting_an_axis_off_changes_neither_the_image_nor_the_maps(tmp_path):
    size, cycles = (8, 7, 5), stack(spiral(8, 2, 40), 5)
    places = positions(size)
    maps = {
        "coils_file": save(tmp_path, "coils", sensitivities(places) * (1 + places[..., 2])),
        "b0_file": save(tmp_path, "b0", offset_hz(places) * (1 + 3 * places[..., 2])),
    }
    scanner = stored_scanner(tmp_path, cycles, size, 4)
    frames, results = np.random.default_rng(0).standard_normal((10, 8, 40)), []
    for separate in (True, False):
        settings = ReconSettings(relative_lambda=0.05, mri={**maps, "separate_axes": separate})
        pipeline = recon.prepare(scanner, settings)
        results.append([[pipeline(frame) for frame in frames][-1], *pipeline.maps(lambda *_: None)])
    assert error(*np.array(results)[:, 0]) < 1e-3
    assert results[0][1] == pytest.approx(results[1][1], rel=1e-3)
    assert results[0][2] == pytest.approx(results[1][2], rel=1e-3)


@pytest.mark.slow
def test_the_factors_compose(tmp_path):
    cycles, places = spiral(24, gap=1.5), positions(SIZE)
    data = summed(cycles, SIZE, sensitivities, offset_hz, warp, TIMES_S)
    factors = {
        "coils_file": save(tmp_path, "coils", sensitivities(places)),
        "b0_file": save(tmp_path, "b0", offset_hz(places)),
        "displacement_file": save(tmp_path, "warp", FIELD_M * warp(places)[..., :2]),
    }
    scanner = stored_scanner(tmp_path, cycles, SIZE, 4)
    assert error(reconstruct(scanner, data, **factors), TRUTH) < GOOD
    for name in factors:
        assert error(reconstruct(scanner, data, **{**factors, name: None}), TRUTH) > 0.12


@pytest.mark.slow
@pytest.mark.parametrize("gap", [1.0, 1.6])
def test_all_factorisations_and_cg_agree(tmp_path, gap):
    cycles = spiral(24, samples=256 if gap == 1 else 100, gap=gap)
    scanner, data = stored_scanner(tmp_path, cycles, SIZE), transform(cycles).ravel()
    matrix = np.exp(-2j * np.pi * cycles.reshape(-1, 2) @ positions(SIZE).reshape(-1, 3)[:, :2].T)
    gram = matrix.conj().T @ matrix + 0.05 * len(matrix) * np.eye(24 * 24)
    truth = np.linalg.solve(gram, matrix.conj().T @ data).reshape(SIZE)
    choices = [{"factorisation": name} for name in ("svd", "qr", "eigen", "cholesky")]
    for inversion in [*choices, {"memory_budget_bytes": 1e6}, {"precision": "double"}]:
        assert (
            error(reconstruct(scanner, data, 0.05, inversion=inversion, output="complex"), truth) ** 2 < 1e-8
        )
    assert error(reconstruct(scanner, data, 0.05, "cg", output="complex"), truth) < 2e-3


@pytest.mark.slow
def test_the_encoding_matrix_never_exists_whole(tmp_path):
    cycles = spiral(24, arms=8, samples=4000)
    b0_file, scanner = save(tmp_path, "b0", np.ones(SIZE)), stored_scanner(tmp_path, cycles, SIZE)
    settings = ReconSettings(
        relative_lambda=0.05, mri={"b0_file": b0_file}, inversion={"memory_budget_bytes": 6e7}
    )
    reconstruct(stored_scanner(tmp_path, SPIRAL, SIZE), transform(SPIRAL), b0_file=b0_file)
    save(tmp_path, "k", cycles)
    tracemalloc.start()
    try:
        recon.prepare(scanner, settings)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.3 * 32000 * 576 * 8


def test_the_image_builds_up_and_forgets_older_interleaves(tmp_path):
    scanner = stored_scanner(tmp_path, SPIRAL, SIZE)
    pipeline = recon.prepare(scanner, ReconSettings())
    errors = [error(pipeline(frame), TRUTH) for frame in frames_of(scanner, transform(SPIRAL))]
    assert errors == sorted(errors, reverse=True)
    assert errors[0] > 0.5 > GOOD > errors[-1]
    later = [pipeline(frame) for frame in frames_of(scanner, transform(SPIRAL, BLOBS[:1]))]
    assert error(later[-1], picture(SIZE, BLOBS[:1])) < GOOD


def test_frames_that_get_no_image_still_count(tmp_path):
    scanner = stored_scanner(tmp_path, SPIRAL, SIZE)
    pipeline = recon.prepare(scanner, ReconSettings())
    *skipped, last = (Frame(one, 6 * 4 + n) for n, one in enumerate(frames_of(scanner, transform(SPIRAL))))
    for frame in reversed(skipped):
        pipeline.absorb(frame)
    assert error(pipeline.reconstruct(last, StageClock()), TRUTH) < GOOD


@pytest.mark.parametrize("kind", ["plain", "lattice", "masked", "coils"])
def test_each_operator_is_its_matrix(kind):
    generator, dtype = np.random.default_rng(0), np.dtype(np.complex64)
    cycles, places = generator.uniform(-3, 3, (50, 3)), positions((4, 3, 2)) + 0.1
    mask = generator.random(24) < (0.7 if kind in ("masked", "coils") else 1)
    voxels, axes = places.reshape(-1, 3)[mask], [places[0, 0, :, 0], places[0, :, 0, 1], places[:, 0, 0, 2]]
    matrix = np.exp(-2j * np.pi * cycles @ voxels.T)
    operator = LatticeWaves(cycles, voxels, Lattice(cycles, axes, dtype), mask)
    if kind == "plain":
        operator = Waves(cycles, voxels, dtype)
    if kind == "coils":
        coils = sensitivities(voxels)
        operator, matrix = WithCoils(operator, coils), np.vstack([matrix * coil for coil in coils])
    first, second = slice(2, 9), slice(5, 11)
    assert error(operator.block(ALL, ALL), matrix) < 1e-5
    assert error(operator.forward(np.eye(len(voxels), dtype=dtype)), matrix) < 1e-5
    assert error(operator.adjoint(np.eye(len(matrix), dtype=dtype)), matrix.conj().T) < 1e-5
    assert error(operator.gram(first, second), (matrix.conj().T @ matrix)[first, second]) < 1e-5
    assert error(operator.row_gram(first, second), (matrix @ matrix.conj().T)[first, second]) < 1e-5
    assert operator.energy == pytest.approx(np.sum(np.abs(matrix) ** 2))
