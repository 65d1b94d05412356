"""MRI files as other programs write them give the images that were worked out for them."""

import shutil

import h5py
import nibabel
import numpy as np
import pytest
from scipy.io import savemat

import fieldfree
from app.command_line import execute
from recon.files import open_images
from tests.support.k_space import (
    BLOBS,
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

SIZE = "--set scanner.trajectory.size=[32,32]"
MAT = (
    f"matlab-scan.mat --trajectory matlab-scan.mat {SIZE} --set recon.files.array=data "
    "--set scanner.trajectory.array=wf.k --set scanner.sample_rate_hz=125000"
)
COLUMNS = f"--trajectory columns-k.npy {SIZE} --set scanner.trajectory.extent_m=[0.192,0.192]"
BART = f"bart-kspace.cfl --trajectory bart-trajectory.cfl --coils bart-coils.cfl {SIZE}"


@pytest.fixture
def recon(data, tmp_path, monkeypatch):
    monkeypatch.chdir(data / "mri-files")

    def run(command, name="image.npy", status=0):
        assert execute(["recon", *command.split(), "-o", str(tmp_path / name)]) == status
        return tmp_path / name

    return run


def miss(found, answer):
    found, truth = np.abs(np.squeeze(found)), np.abs(np.load(f"answers/{answer}.npy"))
    assert found.shape == truth.shape
    return error(found * np.vdot(found, truth) / np.vdot(found, found), truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "answer"),
    [
        ("phase-oversampled.h5 --coils estimate", "phase-oversampled"),
        ("reference-lines.h5 --coils estimate", "reference-lines"),
        ("embedded-lines.h5 --coils estimate", "reference-lines"),
        *[
            (f"{name}.h5", "header-no-position")
            for name in (
                "header-no-position",
                "header-minimal",
                "header-no-frequency",
                "header-extra",
                "other-group",
            )
        ],
        ("reversed-partial.h5", "reversed-partial"),
        ("reversed-whole.h5", "reversed-whole"),
        (BART, "bart"),
        (f"{MAT} --b0 matlab-b0.mat", "matlab-b0"),
        (f"{MAT} --b0 numpy-b0.npy --coils matlab-coils.mat", "matlab-b0"),
        (f"{MAT} --b0 numpy-b0.npy --coils numpy-coils.npy", "matlab-b0"),
        (f"columns-scan.mat {COLUMNS}", "columns"),
        (f"columns-scan.mat {COLUMNS} --set recon.files.axes=[samples,periods,channels]", "columns"),
        (f"columns-b0-scan.mat {COLUMNS} --b0 columns-b0.npy --set scanner.sample_rate_hz=20000", "columns"),
    ],
)
def test_each_file_gives_its_image(recon, caplog, command, answer):
    assert miss(np.load(recon(command)), answer) < (0.03 if "estimate" in command else 0.02)
    assert not caplog.records


def test_slices_lie_along_z_by_position(recon):
    image = nibabel.load(recon("slices.h5 --maps", "image.nii.gz"))
    assert miss(image.get_fdata().T, "slices") < 0.02
    np.testing.assert_allclose(image.affine[2], [0, 0, 6, -6], atol=1e-4)


@pytest.mark.parametrize(
    ("option", "answer", "first_mm"),
    [("", "default-grid", -93), ("--set recon.mri.origin=fft", "fft-grid", -96)],
)
def test_the_origin(recon, option, answer, first_mm):
    image = nibabel.load(recon(f"fft-grid.h5 {option}", "image.nii.gz"))
    assert miss(image.get_fdata().T, answer) < 0.02
    np.testing.assert_allclose(image.affine[:3, 3], [first_mm, first_mm, 0], atol=1e-4)


def test_an_odd_axis_keeps_its_origin(recon):
    with open_images(
        recon("fft-grid.h5 --set recon.mri.origin=fft --set recon.mri.size=[33,32]", "odd.mdf")
    ) as found:
        assert found.grid.center_m == pytest.approx((0, -0.003, 0))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("header-no-matrix.h5", ["encodedSpace"]),
        (f"{MAT} --coils matlab-two-maps.mat", ["centred", "shifted", "a file of its own"]),
        (f"columns-scan.mat {COLUMNS} --set recon.files.axes=[periods,samples,channels]", ["Swap periods"]),
    ],
)
def test_refusals(recon, capsys, command, words):
    assert not recon(command, status=2).exists()
    message = capsys.readouterr().err
    assert all(word in message for word in words)


def test_bart_reads_what_is_written(recon):
    path = recon(BART, "image.cfl")
    shape = [int(count) for count in path.with_suffix(".hdr").read_text().splitlines()[1].split()]
    assert shape == [32, 32, *[1] * 14]
    assert miss(np.fromfile(path, np.complex64).reshape(shape, order="F").T, "bart") < 0.02
    with open_images(path) as images:
        assert miss(images[0], "bart") < 0.02


def test_a_cut_bart_file_is_refused(recon, tmp_path, capsys):
    shutil.copyfile("bart-kspace.hdr", tmp_path / "cut.hdr")
    np.fromfile("bart-kspace.cfl", np.complex64)[:-5].tofile(tmp_path / "cut.cfl")
    recon(BART.replace("bart-kspace.cfl", str(tmp_path / "cut.cfl")), status=2)
    assert "Copy both files again" in capsys.readouterr().err


def test_a_wrong_pairing_draws_a_warning(recon, tmp_path, caplog):
    scrambled = np.load("columns-k.npy").reshape(6, 400)
    recon(
        f"columns-scan.mat {COLUMNS} --set scanner.trajectory.interleaves=6".replace(
            "columns-k.npy", str(save(tmp_path, "k", scrambled))
        )
    )
    assert "unexplained" in caplog.text


def test_uneven_slices_stay_apart_with_a_warning(recon, tmp_path, caplog):
    with h5py.File(shutil.copyfile("slices.h5", tmp_path / "uneven.h5"), "r+") as file:
        stored = file["dataset/data"][:]
        stored["head"]["position"][stored["head"]["idx"]["slice"] == 2, 2] = 30
        file["dataset/data"][:] = stored
    assert np.load(recon(str(tmp_path / "uneven.h5"))).shape == (10, 1, 32, 32)
    assert "evenly spaced" in caplog.text


def image_of(*arguments, **options):
    return fieldfree.reconstruct(*arguments, **options).data


@pytest.mark.slow
@pytest.mark.parametrize(("stated", "is_mirrored"), [(23, False), (24, False), (8, False), (8, True)])
def test_reversed_asymmetric_echoes_however_they_are_counted(tmp_path, stated, is_mirrored):
    readouts = []
    for row, cycles in enumerate(lines(48, range(-12, 12))[:, 16:]):
        fields = {"center_sample": 8, "kspace_encode_step_1": row}
        if row % 2:
            cycles = cycles * [-1, 1] if is_mirrored else cycles[::-1]
            fields |= {"center_sample": stated, "flags": ["REVERSE"]}
        readouts.append({"data": transform(cycles), **fields})
    assert error(image_of(write_ismrmrd(tmp_path / "s.h5", readouts, (48, 24))), picture((48, 24))) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("coils", ["estimate", "wide map"])
def test_oversampling_by_an_odd_number_of_lines(tmp_path, coils):
    # The object and the coils are laid out over 37 lines, of which the image shows 24.
    rows = sorted({*range(-18, 19, 2), *range(-7, 8)})
    cycles = lines(24, rows)
    data = summed(cycles, (24, 37), sensitivities).reshape(4, len(rows), 24)
    readouts = [
        {"data": data[:, n], "center_sample": 12, "kspace_encode_step_1": row + 18}
        for n, row in enumerate(rows)
    ]
    scan = write_ismrmrd(tmp_path / "s.h5", readouts, (24, 37))
    with h5py.File(scan, "r+") as file:
        head, tail = file["dataset/xml"][0].decode().split("<reconSpace>")
        tail = tail.replace("<y>37</y>", "<y>24</y>").replace("<y>200.0</y>", f"<y>{200 * 24 / 37}</y>")
        file["dataset/xml"][0] = f"{head}<reconSpace>{tail}".encode()
    if coils == "wide map":
        coils = save(tmp_path, "coils", sensitivities(positions((24, 37))))
    places = positions((24, 24), (1, 24 / 37, 1))[0]
    truth = sum(h * np.exp(-np.sum((places - c)[..., :2] ** 2, -1) / (2 * w**2)) for c, w, h in BLOBS) / (
        24 * 37
    )
    assert error(image_of(scan, coils=coils), truth) < 0.03


def test_square_arrays_are_paired_only_where_that_is_sure(tmp_path):
    cycles = spiral(16, arms=40, samples=40)
    k, data = cycles[..., 0] + 1j * cycles[..., 1], summed(cycles, (16, 16), sensitivities).reshape(4, 40, 40)
    options = {"overrides": {"scanner.trajectory.size": [16, 16]}, "trajectory": save(tmp_path, "k", k)}
    right = image_of(save(tmp_path, "data", data), **options)
    assert error(right, picture((16, 16))) < 0.05
    savemat(tmp_path / "data.mat", {"data": data.T})
    with pytest.raises(fieldfree.InputError, match="two ways"):
        image_of(tmp_path / "data.mat", **options)
    options["overrides"]["recon.files.axes"] = ["samples", "periods", "channels"]
    assert error(image_of(tmp_path / "data.mat", **options), right) < 1e-4


def test_columns_pair_with_coils_first_unless_two_ways_fit(tmp_path):
    cycles = spiral(24, arms=5)
    options = {"overrides": {"scanner.trajectory.size": [24, 24]}}
    options["trajectory"] = save(tmp_path, "k", cycles.transpose(1, 0, 2))
    data = summed(cycles, (24, 24), sensitivities).reshape(4, 5, 256).transpose(0, 2, 1)
    assert error(image_of(save(tmp_path, "data", data), **options), picture((24, 24))) < 0.03
    for doubtful in (np.concatenate([data, data[:1]]), data.reshape(4, -1)):
        with pytest.raises(fieldfree.InputError, match="two ways"):
            image_of(save(tmp_path, "doubtful", doubtful), **options)
