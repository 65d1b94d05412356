"""Adds the alignment guide, the pane that nudges phases, and the warning of an illustrative chain."""

from collections.abc import Callable
from functools import cache

from app.window.tools.align.nudging import NudgePane
from app.window.widgets.basic import scrolling
from app.window.workbench import Workbench
from app.workflows.illustrative_chain import illustrative_chain_warning
from config import Settings

ORDER = 55
_TOPIC = "illustrative chain"


def install(window: Workbench) -> None:
    @cache
    def opener() -> Callable[[], None]:
        # The fit's libraries take a while to load.
        from app.window.tools.align.dialog import AlignDialog

        return AlignDialog(window).present

    action = window.add_action(
        "Scanner",
        "Align…",
        lambda: opener()(),
        explanation="Find the scanner's phases, strengths and receive chain from a sample at known places",
    )
    pane = window.add_pane("Phases", scrolling(NudgePane(window, action.trigger)), "left")
    window.add_action(
        "Scanner",
        "Nudge phases",
        lambda: window.docks.bring_forward(pane),
        explanation="Move the drives' phases and the trigger point while imaging",
    )
    shown = ""

    def warn(settings: Settings) -> None:
        """Once for each change, so that a dismissed warning stays away."""
        nonlocal shown
        earlier, shown = shown, "" if window.runner.replay else illustrative_chain_warning(settings)
        if not shown:
            window.banner.clear(_TOPIC)
        elif shown != earlier:
            window.banner.advise(shown, _TOPIC, ("Align…", action.trigger) if settings.makes_image else None)

    window.settings_changed.connect(warn)
