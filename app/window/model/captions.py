"""The words that go with an image: why it is not live, and what was done to it for display."""

from app.loop import Phase, Snapshot, Status
from app.window.model.display import Display

_PATIENCE_S = 0.5
_TRACER_NAMES = ("green", "magenta", "blue", "amber")


def staleness(status: Status, snapshot: Snapshot | None, now_s: float, activity: str = "") -> str:
    """Return the NOT LIVE text, or "" for a live image. `activity` is what else is using the scanner."""
    if snapshot is None:
        return "No image yet" if status.is_running or activity else "No image yet. Press Start."
    age_s = now_s - snapshot.frame.received_s
    if status.phase is Phase.IMAGING and age_s < _PATIENCE_S + 2 * snapshot.settings.scanner.interval_s:
        return ""
    age = f"{age_s:.0f} s" if age_s < 120 else f"{age_s / 60:.0f} min"
    state = {Phase.IMAGING: "no new image", Phase.IDLE: "stopped"}.get(status.phase, status.state_name)
    return f"NOT LIVE · {activity or state} · {age} old"


def remarks(display: Display) -> list[str]:
    """List notes for the caption: averaging, tracer colours, the roadmap, and a mostly negative image."""
    assert display.layers is not None
    count, (low, high), average = len(display.layers), display.extremes, display.average
    colours = ", ".join(f"{n + 1} {_TRACER_NAMES[n % len(_TRACER_NAMES)]}" for n in range(min(count, 4)))
    possible = {
        f"Mean of {len(average.images)} frames": len(average.images) > 1,
        f"Components: {colours}": count > 1,
        "Capturing the roadmap": display.captures_roadmap,
        "Roadmap grey, live image in colour": display.shows_roadmap and not display.captures_roadmap,
        "Mostly negative: check polarity and trigger point": -low > 2 * high and not display.signed,
    }
    return [text for text, applies in possible.items() if applies and low != high]
