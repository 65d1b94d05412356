"""Casts rays through a volume with OpenGL, off screen and at any resolution.

vispy's own volume visual lights surfaces and accumulates opacity per voxel, which is wrong where voxels are
not cubes, and it marches through what is clipped away. These shaders work in true lengths.
"""

import numpy as np
from PySide6.QtGui import QOffscreenSurface, QOpenGLContext, QSurfaceFormat
from vispy import gloo
from vispy.gloo.context import FakeCanvas

from viewer3d.camera import Projection
from viewer3d.style import Style, colour_table
from viewer3d.volume import Array, Box

VERTEX = """
attribute vec2 corner;
attribute vec3 start;
varying vec3 origin;
void main() {
    origin = start;
    gl_Position = vec4(corner, 0.0, 1.0);
}
"""

# Points are fractions of the box. Colours are premultiplied by their alpha.
FRAGMENT = """
uniform sampler3D volume;
uniform sampler2D colours;
uniform vec3 direction;
uniform vec3 clip_from;
uniform vec3 clip_to;
uniform vec3 counts;
uniform vec3 size;
uniform float threshold;
uniform float density;
varying vec3 origin;

float value(vec3 point) { return texture3D(volume, point).r; }
vec3 colour(float level) { return texture2D(colours, vec2((level * 255.0 + 0.5) / 256.0, 0.5)).rgb; }

%s

void main() {
    vec3 one = (clip_from - origin) / direction, other = (clip_to - origin) / direction;
    vec3 nearer = min(one, other), farther = max(one, other);
    float enter = max(nearer.x, max(nearer.y, nearer.z));
    float path = min(farther.x, min(farther.y, farther.z)) - enter;
    if (path <= 0.0) discard;
    float steps = clamp(ceil(2.0 * path * length(direction * counts)), 1.0, 2048.0);
    // The face through which the ray enters.
    vec3 face = step(enter, nearer);
    gl_FragColor = trace(origin + enter * direction, direction * path / steps, int(steps), face);
}
"""

TRACES = {
    "maximum": """
vec4 trace(vec3 point, vec3 stride, int steps, vec3 face) {
    float peak = 0.0;
    for (int i = 0; i <= steps; i++) peak = max(peak, value(point + float(i) * stride));
    return vec4(colour(peak), 1.0) * smoothstep(0.0, 0.1, peak);
}""",
    "translucent": """
vec4 trace(vec3 point, vec3 stride, int steps, vec3 face) {
    vec4 sum = vec4(0.0);
    float depth = density * length(stride * size);
    for (int i = 0; i < steps && sum.a < 0.995; i++) {
        float level = clamp(value(point + (float(i) + 0.5) * stride), 0.0, 1.0);
        sum += vec4(colour(level), 1.0) * (1.0 - sum.a) * (1.0 - exp(-depth * level * level * level));
    }
    return sum;
}""",
    "surface": """
vec4 trace(vec3 point, vec3 stride, int steps, vec3 face) {
    vec3 ahead = normalize(direction * size);
    float level = value(point);
    // Where a plane cuts the body open, show the values inside.
    if (level >= threshold) return vec4(colour(level) * (0.8 + 0.2 * abs(dot(face, ahead))), 1.0);
    for (int i = 0; i < steps && level < threshold; i++) {
        point += stride;
        level = value(point);
    }
    if (level < threshold) return vec4(0.0);
    for (int i = 0; i < 6; i++) {
        stride *= 0.5;
        point += value(point) >= threshold ? -stride : stride;
    }
    vec4 reach = vec4(0.5 / counts, 0.0);
    vec3 slope = counts / size * vec3(
        value(point + reach.xww) - value(point - reach.xww),
        value(point + reach.wyw) - value(point - reach.wyw),
        value(point + reach.wwz) - value(point - reach.wwz));
    float facing = abs(dot(slope, ahead)) / max(length(slope), 1e-9);
    return vec4(min(colour(0.75) * (0.25 + 0.75 * facing) + 0.25 * pow(facing, 40.0), 1.0), 1.0);
}""",
}
QUAD = np.array([(-1, -1), (1, -1), (-1, 1), (1, 1)], np.float32)


class OpenGLError(RuntimeError):
    """Volumes cannot be drawn here. The message says why and what to do."""

    def __init__(self, cause: object) -> None:
        super().__init__(
            f"The 3D view needs OpenGL 3, and {cause}. Update the graphics driver (on Debian: "
            "sudo apt-get install libgl1-mesa-dri libglx-mesa0), or work at the computer itself "
            "if this is a remote desktop."
        )


class Raycaster:
    """An off-screen OpenGL volume renderer. It needs a QApplication, and must stay on its thread."""

    def __init__(self) -> None:
        surface_format = QSurfaceFormat()
        surface_format.setRenderableType(QSurfaceFormat.RenderableType.OpenGL)
        self._context = QOpenGLContext()
        self._context.setFormat(surface_format)
        if not self._context.create():
            raise OpenGLError("this display offers none")
        self._surface = QOffscreenSurface()
        self._surface.setFormat(self._context.format())
        self._surface.create()
        if not self._context.makeCurrent(self._surface):
            raise OpenGLError("this display refuses to draw with it")
        self._canvas = FakeCanvas()
        self._volume = gloo.Texture3D((2, 2, 2, 1), format="red", internalformat="r32f")
        self._colours = gloo.Texture2D((1, 256, 4), interpolation="linear")
        self._target = gloo.FrameBuffer(gloo.Texture2D((2, 2, 4)))
        self._programs = {mode: gloo.Program(VERTEX, FRAGMENT % trace) for mode, trace in TRACES.items()}
        # Some drivers hand out a context and then draw nothing, or nonsense.
        box = Box((2, 2, 2), (-1, -1, -1), (1, 1, 1), "")
        projection = Projection(np.eye(3), 8, np.zeros(3), np.ones(2))
        trial = self.draw(np.ones((2, 2, 2), np.float32), box, Style(), projection, (0, 0, 2, 2), (2, 2))
        if not np.allclose(trial, colour_table(Style.colour_map)[-1], atol=8):
            raise OpenGLError("this driver draws wrongly")

    def draw(
        self,
        values: Array,
        box: Box,
        style: Style,
        projection: Projection,
        region: tuple[float, float, float, float],
        resolution: tuple[int, int],
    ) -> Array:
        """Render the region (left, top, right, bottom) as premultiplied RGBA, at (width, height) samples.

        `values` are float32 with the levels at 0 and 1, and may be sampled more finely than the box.
        """
        left, top, right, bottom = region
        # OpenGL's first row is its lowest, and is read back last.
        pixels = np.array([(left, bottom), (right, bottom), (left, top), (right, top)])
        size = box.size / np.prod(box.size) ** (1 / 3)
        direction = -projection.basis[2] / size
        program = self._programs[style.mode]
        self._context.makeCurrent(self._surface)
        gloo.context.set_current_canvas(self._canvas)
        try:
            self._volume.set_data(values[..., None])
            self._volume.interpolation = "linear" if style.smooth else "nearest"
            self._colours.set_data(colour_table(style.colour_map)[None])
            program["corner"] = QUAD
            program["start"] = ((projection.position(pixels) - box.low) / box.size).astype(np.float32)
            uniforms = {
                "volume": self._volume,
                "colours": self._colours,
                "direction": np.where(np.abs(direction) < 1e-9, 1e-9, direction),
                "clip_from": style.clip_from,
                "clip_to": style.clip_to,
                "counts": box.counts,
                "size": size,
                "threshold": style.threshold,
                "density": 2 * 400**style.opacity,
            }
            for name, uniform in uniforms.items():
                program[name] = uniform
            self._target.resize(resolution[::-1])
            with self._target:
                gloo.set_viewport(0, 0, *resolution)
                gloo.clear(color=(0, 0, 0, 0), depth=False, stencil=False)
                program.draw("triangle_strip")
                return np.ascontiguousarray(self._target.read())
        except Exception as error:  # vispy and PyOpenGL share no type of error.
            raise OpenGLError(f"this driver failed ({' '.join(str(error).split())[:200]})") from error
