import pytest
from PySide6.QtCore import QEvent, QPoint, QPointF, Qt
from PySide6.QtGui import QKeyEvent, QWheelEvent
from PySide6.QtWidgets import QApplication, QFileDialog, QLineEdit

import config
from app.window.widgets.basic import Slider
from app.window.widgets.fields import ChoiceField, ListField, NestedField, PathField, QuantityField
from app.window.widgets.settings_form import SettingsForm
from recon.core.errors import InputError
from recon.core.model import Model
from recon.spectrum.settings import Corrections
from tests.support.window import enter

QUARTER = pytest.approx(1.5707963)


def tables(model):
    for value in dict(model).values():
        if isinstance(value, Model):
            yield value
            yield from tables(value)


@pytest.mark.slow
@pytest.mark.parametrize("preset", config.presets())
def test_every_table_survives_being_shown_and_typed_in_again(qtbot, preset):
    for table in tables(config.load(preset)):
        form = SettingsForm(table)
        qtbot.addWidget(form)
        assert form.value() == table
        for field in form.findChildren(QLineEdit):
            field.setText(field.text() + " " * (type(field).__name__ != "TextField"))
        for key, value in dict(form.value()).items():
            original = getattr(table, key)
            assert value == (pytest.approx(original, rel=1e-8) if value != original else original), key


def test_a_form_gives_checked_settings(qtbot):
    form = SettingsForm(Corrections)
    qtbot.addWidget(form)
    enter(form.fields["max_frequency_hz"], "0.8 MHz")
    assert form.value() == Corrections(max_frequency_hz=800e3)
    enter(form.fields["min_frequency_hz"], "900k")
    with pytest.raises(InputError, match="lies below"):
        form.value()
    with qtbot.waitSignal(form.refused):
        enter(form.fields["min_frequency_hz"], "many")
    with pytest.raises(InputError, match="Min frequency: 'many'"):
        form.value()


def test_arrow_keys_step_a_number(qtbot):
    field = QuantityField("s", 1e-7)
    qtbot.addWidget(field)
    field.step = 1e-7
    for _ in range(3):
        qtbot.keyClick(field, Qt.Key.Key_Down)
    assert (field.value(), field.text()) == (-2e-7, "-200 ns")


def test_the_wheel_changes_nothing(qtbot):
    number, choice, slider = QuantityField("Hz", 5.0), ChoiceField({1: "a", 2: "b", 3: "c"}), Slider()
    choice.set_value(2)
    slider.setValue(2)
    for widget in (number, choice, slider):
        qtbot.addWidget(widget)
        widget.show()
        widget.setFocus()
        spot, keys = QPointF(5, 5), (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
        turn = QWheelEvent(spot, spot, QPoint(), QPoint(0, 120), *keys, Qt.ScrollPhase.NoScrollPhase, False)
        QApplication.sendEvent(widget, turn)
    assert (number.value(), choice.value(), slider.value()) == (5, 2, 2)


def test_a_file_is_picked_in_a_dialog(qtbot, tmp_path):
    (path := tmp_path / "coil ä.s2p").touch()
    field = PathField("Chain", many=True)
    qtbot.addWidget(field)
    field.browse.trigger()
    dialog = field.findChild(QFileDialog)
    dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
    with qtbot.waitSignal(field.edited) as edited:
        dialog.accept()
    assert edited.args == [[str(path)]]
    qtbot.waitUntil(lambda: field.findChild(QFileDialog) is None, timeout=60_000)


@pytest.mark.parametrize(("key", "is_claimed"), [(Qt.Key.Key_E, False), (Qt.Key.Key_V, True)])
def test_a_field_leaves_the_export_key_to_the_window(qapp, key, is_claimed):
    claim = QKeyEvent(QEvent.Type.ShortcutOverride, key, Qt.KeyboardModifier.ControlModifier)
    claim.ignore()
    qapp.sendEvent(QuantityField(), claim)
    assert claim.isAccepted() == is_claimed


@pytest.mark.parametrize("preset", ["twmpi", "lissajous-2d", "ffl"])
def test_every_angle_of_every_form_takes_degrees(qtbot, preset):
    typed = {QuantityField: "90 deg", ListField: "90 deg, 0.5", NestedField: "[[90°, 0.5]]"}
    read = {QuantityField: QUARTER, ListField: [QUARTER, 0.5], NestedField: [[QUARTER, 0.5]]}
    seen = set()
    for table in tables(config.load(preset)):
        keys = [key for key in type(table).model_fields if key.endswith("_rad")]
        qtbot.addWidget(form := SettingsForm(table, keys))
        for field in form.fields.values():
            field.setText(typed[type(field)])
            assert field.value() == read[type(field)]
            seen.add(type(field))
    assert len(seen) == 3


def test_a_list_of_tables_takes_degrees_for_its_angles_only(qtbot):
    qtbot.addWidget(field := NestedField())
    field.setText('[{"name": "90 deg", "phase_rad": 90 deg, "amplitude_v": 1}]')
    assert field.value() == [{"name": "90 deg", "phase_rad": QUARTER, "amplitude_v": 1}]
    field.setText('[{"phase_rad": 0, "amplitude_v": 90 deg}]')
    with pytest.raises(InputError, match="not a list"):
        field.value()
