"""Pictures with axes and a colour bar: PNG and animated GIF. All frames of a series share one scale."""

from collections.abc import Iterable, Iterator
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator
from PIL import GifImagePlugin, Image

from recon.core.arrays import Array
from recon.core.grid import Grid
from recon.files.images.writer import Colouring, ImageWriter

# Browsers slow a GIF down to 100 ms a frame if it asks for less than this.
_SHORTEST_GIF_FRAME_MS = 20
_LONGEST_GIF_FRAME_MS = 60_000


def _shown(image: Array) -> Array:
    return np.nan_to_num(np.abs(image) if image.dtype.kind == "c" else image, posinf=0, neginf=0)


class _Plot:
    """Rows of panels: a line, a plane, or a volume's three maximum projections.

    `scales` colours each layer of the image. They get a row each or, if `overlaid`, share one.
    """

    def __init__(self, grid: Grid, scales: list[ScalarMappable], overlaid: bool, label: str) -> None:
        self._grid, self._scales = grid, scales
        layers = list(range(len(scales)))
        groups = [layers] if overlaid else [[layer] for layer in layers]
        long_axes = [axis for axis in range(3) if grid.size[axis] > 1] or [0]
        self._views = [(0, 1), (0, 2), (1, 2)] if len(long_axes) == 3 else [tuple(long_axes)]
        widths, heights = np.array(
            [[np.ptp(self._edges(view[end])) for view in self._views] for end in (0, -1)]
        )
        # The panels have equal heights, so their widths follow their aspect ratios.
        aspects = widths / heights
        ratio = 1 / aspects.sum() if len(long_axes) > 1 else 0.5
        inches = 12.0 if len(long_axes) == 3 else 7.0
        row_inches = 1.0 + float(np.clip((inches - 1 - len(widths)) * ratio, 1.5, 5.5))
        self._figure = Figure((inches, row_inches * len(groups)), dpi=100, layout="compressed")
        self._canvas: Any = FigureCanvasAgg(self._figure)
        self._title = self._figure.suptitle(" ", fontsize="medium")
        self._panels: list[tuple[list[int], tuple[int, ...], Any]] = []
        self._lines: list[Any] = []
        rows = self._figure.subplots(len(groups), len(widths), squeeze=False, width_ratios=aspects)
        for group, row in zip(groups, rows, strict=True):
            for axes, view in zip(row, self._views, strict=True):
                self._panels.append((group, view, self._add_panel(axes, view, group)))
                names = [f"tracer {group[0] + 1}"] * (len(groups) > 1)
                names += [f"maximum along {'xyz'[3 - sum(view)]}"] if len(self._views) > 1 else []
                axes.set_title(", ".join(names), fontsize="medium")
            for layer in group:
                self._figure.colorbar(scales[layer], ax=list(row), label=label)

    def _edges(self, axis: int) -> tuple[float, float]:
        if not self._grid.has_scale:
            return -0.5, self._grid.size[axis] - 0.5
        center, half = 1e3 * self._grid.center_m[axis], 1e3 * self._grid.extent_m[axis] / 2
        return center - half, center + half

    def _add_panel(self, axes: Any, view: tuple[int, ...], layers: list[int]) -> Any:
        limits = self._scales[layers[0]].get_clim()
        for axis, scale in zip(view, (axes.xaxis, axes.yaxis), strict=False):
            scale.set_label_text(f"{'xyz'[axis]} ({'mm' if self._grid.has_scale else 'voxel'})")
            if not self._grid.has_scale:
                scale.set_major_locator(MaxNLocator(integer=True))
        is_line = len(view) == 1
        margin = 0.05 * (limits[1] - limits[0])
        height = (limits[0] - margin, limits[1] + margin) if is_line else self._edges(view[1])
        picture = axes.imshow(
            np.zeros((1, 1)),
            origin="lower",
            extent=(*self._edges(view[0]), *height),
            aspect="auto" if is_line else "equal",
            interpolation="nearest",
        )
        if is_line:
            # The profile is drawn over the strip of colours.
            edges = np.linspace(*self._edges(view[0]), self._grid.size[view[0]] + 1)
            centers = (edges[:-1] + edges[1:]) / 2
            marker = "o" if len(centers) <= 64 else ""
            flat = np.full((len(centers), len(layers)), limits[0])
            self._lines += axes.plot(centers, flat, color="deepskyblue", marker=marker, scaley=False)
        return picture

    def draw(self, image: Array, title: str) -> Image.Image:
        for layers, view, picture in self._panels:
            lights = []
            for layer in layers:
                values = image[layer].max(axis=tuple(2 - axis for axis in range(3) if axis not in view))
                lights.append(self._scales[layer].to_rgba(np.atleast_2d(values))[..., :3])
                if self._lines:
                    self._lines[layer].set_ydata(values)
            picture.set_data(np.rint(255 * np.minimum(np.sum(lights, axis=0), 1)).astype(np.uint8))
        self._title.set_text(title)
        self._canvas.draw()
        self._figure.set_layout_engine("none")  # Laid out once: it is slow, and the axes must not jitter.
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")


def _scales(images: Iterable[Array], tracers: int, colouring: Colouring | None) -> list[ScalarMappable]:
    ranges = np.array([(shown.min(), shown.max()) for shown in map(_shown, images)], float)
    low, high = min(0.0, ranges.min()), ranges.max()
    if colouring:
        low, high = (min(low, -high), max(-low, high)) if colouring.signed else (0.0, high)
    fitted = low, high if high > low else low + 1
    if not colouring:
        return [ScalarMappable(Normalize(*fitted), "inferno") for _ in range(tracers)]
    levels = colouring.levels or (fitted,)
    layers = zip(range(tracers), cycle(levels), cycle(colouring.tables), strict=False)
    return [ScalarMappable(Normalize(*pair), ListedColormap(table / 255)) for _, pair, table in layers]


def draw_image(image: Array, grid: Grid, label: str, title: str = "") -> Image.Image:
    """Draw one image, (z, y, x) or (tracers, z, y, x), with axes and a colour bar that carries the label."""
    shown = _shown(image).reshape(-1, *grid.shape)
    return _Plot(grid, _scales([shown], len(shown), None), False, label).draw(shown, title)


def _pictures(writer: ImageWriter) -> Iterator[Image.Image]:
    label = "magnitude" if writer.dtype.kind == "c" else "value"
    scales = _scales(writer.images(), writer.shape[0], writer.colouring)
    plot = _Plot(writer.series.grid, scales, writer.colouring is not None, label)
    as_time = EngFormatter("s")
    for index, image in enumerate(writer.images()):
        title = f"frame {index + 1} of {writer.count}, {as_time(index * writer.series.interval_s)}"
        yield plot.draw(_shown(image), title if writer.count > 1 else "")


class PngWriter(ImageWriter):
    """Writer of PNG pictures. A series becomes NAME-0001.png, NAME-0002.png and so on."""

    def finish(self) -> None:
        """Draw and save one picture for each image."""
        digits = max(4, len(str(self.count)))
        for number, picture in enumerate(_pictures(self), start=1):
            path = (
                self.path if self.count == 1 else self.path.with_stem(f"{self.path.stem}-{number:0{digits}}")
            )
            picture.save(self.place_for(path), "PNG", compress_level=3)


class GifWriter(ImageWriter):
    """Writer of an animated GIF that loops."""

    def finish(self) -> None:
        """Draw the images and save them as one animation."""
        duration_ms = np.clip(1e3 * self.series.interval_s, _SHORTEST_GIF_FRAME_MS, _LONGEST_GIF_FRAME_MS)
        palette = None
        # Frame by frame, since Pillow's `save_all` keeps every frame in memory.
        with self.place_for(self.path).open("wb") as file:
            for picture in _pictures(self):
                if palette is None:
                    # The colour bar puts every colour into the first frame.
                    palette = picture.quantize(256, Image.Quantize.MAXCOVERAGE)
                    file.writelines(GifImagePlugin.getheader(palette, info={"loop": 0, "optimize": False})[0])
                indexed = picture.quantize(palette=palette, dither=Image.Dither.NONE)
                file.writelines(GifImagePlugin.getdata(indexed, duration=int(round(duration_ms, -1))))
            file.write(b";")
