"""The list of reconstruction methods in the top row."""

from app.window.widgets.basic import Choice, captioned
from app.window.workbench import Workbench
from config import Settings
from recon.methods.registry import chosen_method, methods_for

ORDER = 13


def install(window: Workbench) -> None:
    def follow(settings: Settings) -> None:
        box.offer(methods_for(settings.scanner))
        box.set_value(chosen_method(settings.scanner, settings.recon))

    box = Choice()
    box.setObjectName("method")
    box.setFixedWidth(125)
    box.activated.connect(lambda: window.change({"recon.method": box.value()}))
    window.toolbar.addWidget(captioned("Method", box))
    window.toolbar.addSeparator()
    window.settings_changed.connect(follow)
