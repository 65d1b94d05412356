import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from viewer3d import channel
from viewer3d.channel import VolumeReader, VolumeWriter
from viewer3d.volume import Volume


@pytest.fixture
def writer():
    writer = VolumeWriter()
    yield writer
    writer.close()


def test_the_reader_gets_the_newest_volume_once(writer):
    reader = VolumeReader(writer.fileno())
    assert reader.read() is None
    values = np.arange(24).reshape(4, 3, 2).T
    for _ in range(5):
        writer.write(Volume(np.zeros((2, 3, 4))))
    writer.write(Volume(values, (0.1, 0.2, 0.3), (-1, 0, 2), "µ" * 200))
    volume = reader.read()
    np.testing.assert_array_equal(volume.values, values)
    assert (volume.extent_m, volume.center_m, volume.caption) == ((0.1, 0.2, 0.3), (-1, 0, 2), "µ" * 128)
    assert reader.read() is None


def test_the_grid_may_grow_and_shrink(writer):
    reader = VolumeReader(writer.fileno())
    for shape in [(1, 1, 1), (3, 5, 7), (90, 80, 70), (1, 9, 2), (91, 80, 70)]:
        values = np.random.default_rng(0).normal(size=shape).astype(np.float32)
        values.flat[0] = np.nan
        writer.write(Volume(values))
        np.testing.assert_array_equal(reader.read().values, values)


def test_a_copy_that_the_writer_overtakes_is_dropped(writer, monkeypatch):
    """The volumes are mirror images, which the checksum cannot tell apart."""
    reader = VolumeReader(writer.fileno())
    values = np.arange(8.0).reshape(2, 2, 2)
    writer.write(Volume(values))
    frombuffer = np.frombuffer

    def overtake(*arguments):
        monkeypatch.undo()
        for _ in range(channel.SLOTS):
            writer.write(Volume(values[::-1], caption="later"))
        return frombuffer(*arguments)

    monkeypatch.setattr(np, "frombuffer", overtake)
    assert reader.read() is None
    assert reader.read().caption == "later"


READ_MANY = """
import sys
from viewer3d.channel import VolumeReader
reader, whole, torn, shapes = VolumeReader(0), 0, 0, set()
while whole + torn < 1500:
    if (volume := reader.read()) is not None:
        number = int(volume.caption)
        good = (volume.values == number).all() and volume.extent_m == (number, *volume.values.shape[:2])
        whole, torn = whole + good, torn + (not good)
        shapes.add(volume.values.shape)
print(whole, torn, len(shapes))
"""


@pytest.mark.slow
def test_no_volume_is_torn_while_the_writer_runs_flat_out(writer):
    shapes = [(8, 8, 8), (64, 64, 48), (19, 19, 19), (3, 4, 5), (2, 2, 2), (40, 30, 20), (4, 4, 4)]
    with subprocess.Popen(
        [sys.executable, "-c", READ_MANY],
        stdin=writer.fileno(),
        stdout=subprocess.PIPE,
        cwd=Path(__file__).parents[2],
    ) as child:
        number = 0
        while child.poll() is None:
            number += 1
            shape = shapes[number % len(shapes)]
            values = np.broadcast_to(np.float32(number), shape)
            writer.write(Volume(values, (number, *shape[:2]), caption=str(number)))
        whole, torn, shapes_seen = map(int, child.stdout.read().split())
    assert (whole, torn) == (1500, 0)
    assert shapes_seen > 1
