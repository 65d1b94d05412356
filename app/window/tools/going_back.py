"""Goes back to the settings that worked, when a change of scanner or digitizer is refused.

The loop does so itself while the source stays the same. Once that has changed, it has no pipeline to keep.
"""

from functools import partial

from app.loop.source import Source
from app.window.widgets.banner import explain
from app.window.workbench import Workbench
from config import Settings

_TOPIC = "settings"


def install(window: Workbench) -> None:
    runner = window.runner
    working: Settings | None = None
    answered: BaseException | None = None

    def follow() -> None:
        nonlocal working, answered
        status, settings = runner.status, runner.settings
        if runner.replay or status.progress or window.is_closed:
            return
        if status.refusal is None:
            working = settings
            return
        if status.refusal is answered or working is None:
            return
        answered = status.refusal
        if Source(working).identity == Source(settings).identity:
            return
        reason = explain(status.refusal)
        if working.digitizer == settings.digitizer:
            window.switch(working)
            window.banner.fault(f"{reason} The earlier settings stay in force.", _TOPIC)
        else:
            # A device that was just chosen stays, since its signals are of use without an image.
            window.banner.fault(reason, "preparation", ("Go back", partial(window.switch, working)))

    window.ticked.connect(follow)
