"""The list of reconstruction methods in the top row."""

from app.window.widgets.basic import Choice, captioned
from app.window.workbench import Workbench
from config import Settings
from recon.methods.registry import chosen_method, methods, methods_for

ORDER = 13


def install(window: Workbench) -> None:
    def follow(settings: Settings) -> None:
        offered = {name: methods()[name] for name in methods_for(settings.scanner)}
        box.offer({name: name if one.makes_image else one.title for name, one in offered.items()})
        box.set_value(chosen_method(settings.scanner, settings.recon))

    box = Choice()
    box.setObjectName("method")
    box.setFixedWidth(125)
    box.activated.connect(lambda: window.change({"recon.method": box.value()}))
    window.toolbar.addWidget(captioned("Method", box))
    window.toolbar.addSeparator()
    window.settings_changed.connect(follow)
