"""Shows the warnings about an alignment, a scan or a matrix that does not belong with the settings."""

from app.window.workbench import Workbench
from app.workflows.mismatches import (
    filter_delay_warning,
    other_fields_warning,
    outdated_alignment_warning,
    unaligned_model_warning,
)
from config import Settings


def install(window: Workbench) -> None:
    aligned = window.runner.settings.scanner
    shown: dict[str, str] = {}

    def warn(settings: Settings) -> None:
        nonlocal aligned
        scanner, replay = settings.scanner, window.runner.replay
        scan = replay.scan if replay else None
        if scanner.alignment != aligned.alignment:
            aligned = scanner
        warnings = {
            "outdated alignment": outdated_alignment_warning(aligned, scanner),
            "other fields": other_fields_warning(scanner, scan) if scan else "",
            "unaligned model": unaligned_model_warning(settings),
            "filter delay": filter_delay_warning(settings, scan),
        }
        for topic, text in warnings.items():
            if not text:
                window.banner.clear(topic)
            elif text != shown.get(topic):  # A dismissed warning stays away.
                window.banner.warn(text, topic)
        shown.update(warnings)

    window.settings_changed.connect(warn)
