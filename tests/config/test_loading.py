import pytest

import config
from recon import InputError


@pytest.mark.parametrize("name", config.presets())
def test_every_preset_survives_saving(name, tmp_path):
    settings = config.load(name, {"scanner.name": 'Würzburg "neu" [b]\\'})
    config.save(settings, tmp_path / "saved.toml")
    assert config.load(tmp_path / "saved.toml") == settings


def test_the_presets_are_those_promised():
    assert next(iter(config.presets())) == "twmpi"
    assert set(config.presets()) == {
        "twmpi",
        "twmpi-3d",
        "lissajous-2d",
        "lissajous-3d",
        "ffl",
        "first-light",
        "mri-spiral",
        "spectrometer",
        "rack",
    }


def test_a_file_changes_a_few_lines_of_a_preset_and_its_paths_are_its_own(tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text(
        'preset = "twmpi"\n[scanner.trajectory]\nlength_m = 0.05\n[recon.matrix]\nfile = "sm.mdf"\n'
    )
    settings = config.load(path)
    assert (settings.scanner.samples, settings.scanner.trajectory.length_m) == (200_000, 0.05)
    assert settings.recon.matrix.file == tmp_path / "sm.mdf"


def test_overrides_take_what_a_shell_leaves_of_them():
    texts = [
        "scanner.name=1e3",
        "scanner.receiver.axes=[y, x]",
        " recon.method = xspace",
        "recon.nonnegative=true",
    ]
    settings = config.load("lissajous-2d", [*texts, "recon.corrections.max_frequency_hz="])
    assert (settings.scanner.name, settings.scanner.receiver.axes) == ("1e3", ("y", "x"))
    assert (settings.recon.method, settings.recon.nonnegative) == ("xspace", True)
    assert settings.recon.corrections.max_frequency_hz is None


def test_another_kind_starts_its_table_afresh_wherever_it_is_named():
    settings = config.load(
        "twmpi", ["scanner.trajectory.base_frequency_hz=2e6", "scanner.trajectory.kind=lissajous"]
    )
    assert settings.scanner.trajectory.drive_frequencies_hz == (2e6 / 102, 2e6 / 96)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("recon.metod=pinv", ["recon.metod", "Did you mean recon.method?"]),
        ("recon.lambda=1", ["Did you mean recon.relative_lambda?"]),
        ("scaner.samples=5", ["Did you mean scanner.samples?"]),
        ("recon.min_frequency_hz=1", ["Did you mean recon.corrections.min_frequency_hz?"]),
        ("scanner.trajectory.lenght_m=1", ["Did you mean scanner.trajectory.length_m?"]),
        ("recon.method=magic", ["recon.method", "'magic'", "'xspace'", "'pinv'"]),
        ("scanner.samples=-3", ["scanner.samples", "greater than or equal to 2"]),
        ("scanner.sample_rate_hz=nan", ["scanner.sample_rate_hz", "finite"]),
        ("scanner.trajectory.kind=spiral", ["scanner.trajectory", "travelling-wave, lissajous"]),
        ("scanner.trajectory.width_m=1", ["scanner.trajectory", "lower width_m"]),
        ("recon.gridding.pixels=100", ["recon.gridding.pixels", "a list"]),
        ("scanner=3", ["scanner", "a table"]),
        ("digitizer=3", ["digitizer", "a table"]),
        ("recon.method", ["KEY=VALUE"]),
    ],
)
def test_a_wrong_setting_names_its_key_and_the_cure(override, words):
    with pytest.raises(InputError) as caught:
        config.load("twmpi", [override])
    assert all(word in str(caught.value) for word in words), caught.value


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[scanner\n", "lab.toml is not valid TOML.*line 1"),
        ("[recon]\n", r"\[scanner\] is missing"),
        ('preset = "twmp"', "Did you mean twmpi"),
        ("format_version = 3", "newer fieldfree"),
    ],
)
def test_a_wrong_file_is_named(tmp_path, text, words):
    (tmp_path / "lab.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        config.load(tmp_path / "lab.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "Meß platz.TOML"
    path.write_bytes('preset = "twmpi"\r\n[scanner]\r\nname = "Würzburg"\r\n'.encode(encoding))
    assert config.load(str(path)).scanner.name == "Würzburg"
