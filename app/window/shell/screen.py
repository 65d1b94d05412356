"""Checks for a display before Qt starts, because Qt aborts the process if there is none."""

import ctypes
import os
import sys

from viewer3d.viewer import missing_display


def why_no_window() -> str:
    """Return why no window can open and what to do about it, or "" if one can."""
    if reason := missing_display():
        return reason
    if (
        sys.platform != "linux"
        or os.environ.get("WAYLAND_DISPLAY")
        or os.environ.get("QT_QPA_PLATFORM", "xcb") != "xcb"
    ):
        return ""
    try:
        xcb = ctypes.CDLL("libxcb.so.1")
    except OSError:
        return "The libraries for a display are missing. `python run.py` names them."
    xcb.xcb_connect.restype = ctypes.c_void_p
    # The connection is left open, since some servers reset when their last client goes.
    if xcb.xcb_connection_has_error(ctypes.c_void_p(xcb.xcb_connect(None, None))):
        name = os.environ.get("DISPLAY", "")
        return f"There is no display at '{name}' to open a window on. Use a desktop, or log in with `ssh -X`."
    return ""
