"""Live volumes in a window and process of their own. Importing this loads neither Qt nor vispy."""

from viewer3d.viewer import Viewer, ViewerState, ViewerStatus

__all__ = ["Viewer", "ViewerState", "ViewerStatus"]
