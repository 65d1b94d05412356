"""Response and noise maps, against what the pipelines themselves do to points and to noise."""

import numpy as np
import pytest

import config
import recon
from app.command_line import execute
from app.workflows.maps import maps_of
from recon.core.errors import InputError
from recon.core.progress import silent
from recon.files import open_images
from recon.methods.systems.fourier import fourier_system
from recon.scanner.signal import SignalModel
from tests.support.k_space import (
    error,
    positions,
    save,
    sensitivities,
    spiral,
    stored_scanner,
    transform,
    write_ismrmrd,
)

pytestmark = pytest.mark.slow

SMALL = {"recon.matrix.voxels": [12, 10], "recon.gridding.pixels": [24, 20], "recon.relative_lambda": 0.01}


def small(*overrides):
    return config.load("lissajous-2d", SMALL, overrides)


def spread(pipeline, images=400):
    generator, steps = np.random.default_rng(7), pipeline.scanner.trajectory.steps
    made = [pipeline(generator.standard_normal(pipeline.scanner.frame_shape)) for _ in range(images * steps)]
    return np.real(made[steps - 1 :: steps]).std(axis=0)


def point_image(pipeline, voxel):
    """From the physics, with no ADC in between."""
    model = SignalModel(pipeline.scanner, None)
    assert model.stride == 1
    volts = model.volts(model.moments(pipeline.grid.positions()[[voxel]], np.ones(1)))
    return pipeline(volts / pipeline.scanner.receiver.gains[:, None])


@pytest.mark.parametrize(
    "overrides",
    [
        ["recon.method=pinv"],
        ["recon.method=image-pinv"],
        ["recon.method=xspace"],
        ["recon.method=deconvolution"],
        ["recon.method=kaczmarz", "recon.solver.iterations=2"],
    ],
    ids=" ".join,
)
def test_maps_of_mpi_methods(overrides):
    settings = small(*overrides)
    maps, pipeline = maps_of(settings, silent), recon.prepare(settings.scanner, settings.recon)
    assert maps.response.shape == maps.noise.shape == pipeline.grid.shape
    for fraction in (0.27, 0.44, 0.71):
        voxel = round(fraction * pipeline.grid.voxels)
        assert maps.response.flat[voxel] == pytest.approx(point_image(pipeline, voxel).flat[voxel], rel=0.05)
    assert error(maps.noise, spread(pipeline)) < 0.07
    assert (maps.singular_values is None) == (settings.recon.method in ("xspace", "deconvolution"))


@pytest.mark.parametrize("method", ["pinv", "cg", "kaczmarz", "fista"])
def test_the_response_of_a_converged_solver_is_the_resolution_matrix(method):
    settings = small(f"recon.method={method}")
    matrix = fourier_system(settings.scanner, settings.recon, silent).real_matrix().astype(float)
    gram = matrix.T @ matrix
    truth = np.linalg.solve(gram + 0.01 * gram.diagonal().mean() * np.eye(120), gram).diagonal()
    maps = maps_of(settings, silent)
    assert maps.response.ravel() == pytest.approx(truth, abs=2e-3)
    assert maps.singular_values[:20] == pytest.approx(np.linalg.svd(matrix)[1][:20], rel=1e-3)


@pytest.mark.parametrize(
    "overrides",
    [
        ["recon.method=kaczmarz", "recon.nonnegative=true"],
        ["recon.method=fista", "recon.solver.l1=0.1"],
        ["recon.method=cg", "recon.solver.iterations=3"],
    ],
)
def test_methods_that_are_not_linear_have_no_maps(overrides):
    with pytest.raises(InputError, match="need a linear method"):
        maps_of(small(*overrides), silent)


@pytest.mark.parametrize("factorisation", ["cholesky", "svd"])
def test_maps_of_mri(tmp_path, factorisation):
    cycles, places = spiral(12, arms=2, samples=50, gap=1.5), positions((12, 12))
    coils = sensitivities(places)
    scanner = stored_scanner(tmp_path, cycles, (12, 12), 4)
    options = {"coils_file": save(tmp_path, "coils", coils), "output": "complex"}
    table = {"relative_lambda": 0.05, "mri": options, "inversion": {"factorisation": factorisation}}
    settings = config.Settings(scanner=scanner, recon=table)
    waves = np.exp(-2j * np.pi * cycles.reshape(-1, 2) @ places.reshape(-1, 3)[:, :2].T)
    matrix = np.vstack([waves * coil.ravel() for coil in coils])
    inverse = np.linalg.solve(matrix.conj().T @ matrix + 0.05 * 100 * np.eye(144), matrix.conj().T)
    maps = maps_of(settings, silent)
    assert maps.response.ravel() == pytest.approx(np.diag(inverse @ matrix).real, abs=1e-4)
    assert maps.noise.ravel() == pytest.approx(np.linalg.norm(inverse, axis=1), rel=1e-3)
    assert error(maps.noise, spread(recon.prepare(scanner, settings.recon))) < 0.06
    assert maps.singular_values[:100] == pytest.approx(np.linalg.svd(matrix)[1][:100], rel=1e-2)


@pytest.mark.parametrize("ending", [".npy", ".nii.gz"])
def test_recon_saves_them(tmp_path, ending):
    readouts = [{"data": transform(arm), "trajectory": arm} for arm in spiral(16)]
    scan, output = write_ismrmrd(tmp_path / "s.h5", readouts, (16, 16), "spiral"), tmp_path / f"a.b{ending}"
    options = ["--lambda", "0", "--set", "recon.inversion.rank=150", "--maps"]
    assert execute(["recon", str(scan), *options, "-o", str(output)]) == 0
    with open_images(tmp_path / f"a.b-response{ending}") as response:
        # A projection's trace is its rank.
        assert response[0].sum() == pytest.approx(150, rel=1e-4)
    table = np.genfromtxt(tmp_path / "a.b-spectrum.csv", delimiter=",", names=True)
    assert (len(table), table["kept"].sum()) == (256, 150)
    with open_images(tmp_path / f"a.b-noise{ending}") as noise:
        assert np.sum(noise[0] ** 2) == pytest.approx(np.sum(table["singular_value"][:150] ** -2), rel=1e-3)


def test_recon_saves_them_for_a_measured_matrix(tmp_path, data):
    scan, matrix = (str(data / "head-scanner" / name) for name in ("line-a.mdf", "calibration.mdf"))
    options = ["--min-freq", "40e3", "--max-freq", "320e3", "--weighting", "rows", "--lambda", "1e-6"]
    assert (
        execute(["recon", scan, "--system-matrix", matrix, *options, "--maps", "-o", str(tmp_path / "a.npy")])
        == 0
    )
    assert np.load(tmp_path / "a-response.npy").ravel() == pytest.approx(np.ones(9), abs=0.01)
    assert (np.load(tmp_path / "a-noise.npy") > 0).all()


def test_a_map_never_replaces_an_input(tmp_path):
    readouts = [{"data": transform(arm), "trajectory": arm} for arm in spiral(16)]
    scan, b0 = (
        write_ismrmrd(tmp_path / "s.h5", readouts, (16, 16), "spiral"),
        save(tmp_path, "a-noise", np.ones((4, 4))),
    )
    assert execute(["recon", str(scan), "--b0", str(b0), "--maps", "-o", str(tmp_path / "a.npy")]) == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a-noise.npy", "s.h5"]
