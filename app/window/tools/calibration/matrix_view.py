"""One slice of values on a calibration's grid, with dots where it was measured."""

import numpy as np
import pyqtgraph as pg

from app.window.model.colours import Shading
from app.window.model.planes import Plane
from app.window.widgets import theme
from app.window.widgets.image_view import ImageView
from recon.core.arrays import Array
from recon.core.grid import Grid


class MatrixView(ImageView):
    def __init__(self, colour_bar: bool = True) -> None:
        super().__init__(colour_bar=colour_bar)
        self.dots = pg.ScatterPlotItem(size=5, brush=theme.GREEN, pen=pg.mkPen(theme.PLOT))
        self.plot.box.addItem(self.dots, ignoreBounds=True)

    def show_slice(
        self, values: Array, grid: Grid, index: int | None, shading: Shading, marked: Array
    ) -> None:
        """Draw a value for each voxel, with dots on the flat indices `marked`. No `index` projects."""
        plane, mask = Plane.facing(grid), np.isin(np.arange(grid.voxels), marked)
        self.show_plane(plane, plane.cut(values.reshape(1, *grid.shape), index), [shading])
        rows, columns = np.nonzero(plane.cut(mask.reshape(1, *grid.shape), index)[0])
        self.dots.setData(
            *(
                [plane.coordinate(axis, n) for n in found.tolist()]
                for axis, found in zip(plane.axes, (columns, rows), strict=True)
            )
        )

    def clear(self, caption: str = "") -> None:
        super().clear(caption)
        self.dots.clear()
