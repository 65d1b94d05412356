from collections import Counter

from PySide6.QtGui import QAction, QShortcut

from tests.support.recordings import small_settings


def test_no_key_has_two_meanings(open_window):
    """Qt obeys neither of two actions on one key, so a second F7 would disable Stop."""
    window = open_window(small_settings())
    keys = [key for action in window.findChildren(QAction) for key in action.shortcuts()]
    keys += [shortcut.key() for shortcut in window.findChildren(QShortcut)]
    counts = Counter(key.toString() for key in keys)
    assert (counts["F7"], counts["Esc"]) == (1, 1)
    assert [key for key, count in counts.items() if count > 1] == []
