"""A ring around the tip, and its trail, drawn over an image."""

import numpy as np

from app.window.widgets import theme
from app.window.widgets.basic import label, show_styled
from app.window.widgets.image_view import ImageView
from recon.core.arrays import Array

_ANGLES_RAD = np.linspace(0, 2 * np.pi, 33)


class TipMark:
    """The overlay of one view. While the tip is lost, the view says so in place of the ring."""

    def __init__(self, view: ImageView) -> None:
        self._view = view
        self.trail, self.ring = view.plot.add_curve(theme.BLUE), view.plot.add_curve(theme.GREEN)
        self.lost = label()
        show_styled(self.lost, "Tip lost", f"color: {theme.RED}; font-weight: bold;")
        self.lost.setParent(view)
        self.lost.adjustSize()

    def show(self, position_mm: Array | None, radius_mm: Array, trail_mm: Array) -> None:
        """Draw the ring at (x, y, z) with these radii, and a (points, 3) trail that has gaps at NaN."""
        if (plane := self._view.plane) is None:
            self.hide()
            return
        across, up = plane.axes
        self.trail.setData(trail_mm[:, across], trail_mm[:, up], connect="finite")
        self.trail.setVisible(bool(np.isfinite(trail_mm).any()))
        self.ring.setVisible(position_mm is not None)
        self.lost.setVisible(position_mm is None)
        if position_mm is None:
            self.lost.move(self._view.plot.geometry().right() - self.lost.width(), self._view.plot.y() + 4)
        else:
            self.ring.setData(
                position_mm[across] + radius_mm[across] * np.cos(_ANGLES_RAD),
                position_mm[up] + radius_mm[up] * np.sin(_ANGLES_RAD),
            )

    def hide(self) -> None:
        for part in (self.trail, self.ring, self.lost):
            part.setVisible(False)
