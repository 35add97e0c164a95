"""Arrays as views of buffers, so that slicing, transposing and broadcasting copy nothing."""

import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Shape = tuple[int, ...]


@dataclass(eq=False)
class Buffer:
    """A stretch of memory.

    Attributes:
        dtype: The type of its elements.
        size: The number of its elements.
        values: Its contents, if they are known when the function is compiled.
        by_draw: Whether it differs between draws. If so, each element has a value in every lane.
        home: The part of another buffer that it lies in, if it has no memory of its own.
        address: Its first byte, counted from the start of the function's memory.
        joined: The arrays that were copied into it side by side, if that is how it was made.
    """

    dtype: np.dtype
    size: int
    values: np.ndarray | None = None
    by_draw: bool = False
    home: "View | None" = None
    address: int = -1
    joined: "Joined | None" = None

    @property
    def number(self) -> float | None:
        """Its value, if it is one known number. That goes into the code, and not into memory."""
        return self.values[0].item() if self.values is not None and self.size == 1 else None


class View(NamedTuple):
    """An array whose elements lie in a buffer, as in NumPy.

    The element at (i, j, ...) is number `start + i * strides[0] + j * strides[1] + ...` of the
    buffer. Each of `shifts` adds an index that is known only when the function runs, times a
    stride. That index is either one number, or an array with this view's shape.
    """

    buffer: Buffer
    shape: Shape
    strides: tuple[int, ...]
    start: int = 0
    shifts: tuple[tuple["View", int], ...] = ()

    @staticmethod
    def empty(shape: Iterable[int], dtype: np.dtype | type) -> "View":
        """The whole of a new buffer."""
        sizes = tuple(map(int, shape))
        return View(Buffer(np.dtype(dtype), math.prod(sizes)), sizes, _packed_strides(sizes))

    @staticmethod
    def constant(values: object, dtype: np.dtype | type) -> "View":
        """The whole of a new buffer that holds these values."""
        array = np.asarray(values, dtype)
        view = View.empty(array.shape, dtype)
        view.buffer.values = array.ravel()
        return view

    @property
    def dtype(self) -> np.dtype:
        """The type of the elements."""
        return self.buffer.dtype

    @property
    def is_packed(self) -> bool:
        """Whether the elements follow each other in memory, in their own order."""
        squeezed = self.squeezed()
        return squeezed.strides == _packed_strides(squeezed.shape)

    def at_home(self) -> "View":
        """The same elements, as a view of the buffer that owns their memory."""
        home = self.buffer.home
        if home is None:
            return self
        start = home.start + self.start
        return View(home.buffer, self.shape, self.strides, start, home.shifts + self.shifts)

    def at_source(self) -> "View":
        """The same elements before they were joined to others, which may spare the joining."""
        joined = self.buffer.joined
        if joined is None or self.shifts or 0 in self.shape:
            return self
        source = joined.source_of(self)
        return self if source is None else source.at_source()

    def with_axes(self, axes: Sequence[int]) -> "View":
        """Keep these axes, in this order. Any other axis stays at its first element."""
        shifts = tuple(
            (index.with_axes(axes) if index.shape else index, stride)
            for index, stride in self.shifts
        )
        shape = tuple([self.shape[axis] for axis in axes])
        strides = tuple([self.strides[axis] for axis in axes])
        return View(self.buffer, shape, strides, self.start, shifts)

    def squeezed(self) -> "View":
        """Drop the axes of length 1."""
        if 1 not in self.shape:
            return self
        return self.with_axes([axis for axis, size in enumerate(self.shape) if size != 1])

    def broadcast(self, shape: Sequence[int], axes: Iterable[int] | None = None) -> "View":
        """Repeat the array to fill a shape, in which its own axes become `axes`, or the first."""
        strides = [0] * len(shape)
        places = range(len(self.shape)) if axes is None else axes
        for axis, size, stride in zip(places, self.shape, self.strides, strict=True):
            if size != 1:
                strides[axis] = stride
        return View(self.buffer, tuple(shape), tuple(strides), self.start, self.shifts)

    def sliced(self, axis: int, first: int, count: int, step: int = 1) -> "View":
        """Take `count` elements along an axis, from `first` on and `step` apart."""
        shape = list(self.shape)
        strides = list(self.strides)
        shape[axis] = int(count)
        strides[axis] *= int(step)
        start = self.start + int(first) * self.strides[axis]
        return View(self.buffer, tuple(shape), tuple(strides), start, self.shifts)

    def pieces(self, axis: int, sizes: Sequence[int]) -> list["View"]:
        """Cut the array along an axis, into pieces of these sizes."""
        firsts = itertools.accumulate(sizes[:-1], initial=0)
        return [self.sliced(axis, *piece) for piece in zip(firsts, sizes, strict=True)]

    def reversed(self, axis: int) -> "View":
        """Reverse the order along an axis."""
        return self.sliced(axis, self.shape[axis] - 1, self.shape[axis], -1)

    def shifted(self, axis: int, index: "View", count: int) -> "View":
        """Take `count` elements along an axis, from an index that is not yet known."""
        shift = (index, self.strides[axis])
        return self.sliced(axis, 0, count)._replace(shifts=(*self.shifts, shift))

    def row(self, index: "int | View", axis: int = 0) -> "View":
        """Take one index along an axis, and drop that axis."""
        if isinstance(index, View):
            taken = self.shifted(axis, index, 1)
        else:
            taken = self.sliced(axis, index, 1)
        return taken.with_axes([other for other in range(len(self.shape)) if other != axis])

    def reshaped(self, shape: Shape) -> "View | None":
        """The same elements in another shape, or None if they would have to be copied."""
        long_axes = [axis for axis, size in enumerate(shape) if size != 1]
        squeezed = self.squeezed()
        if squeezed.shape == tuple(shape[axis] for axis in long_axes):
            return squeezed.broadcast(shape, long_axes)
        if self.is_packed:
            return self._replace(shape=shape, strides=_packed_strides(shape))
        return None


class Joined(NamedTuple):
    """Arrays that have been joined along one axis, to make an array of this shape."""

    shape: Shape
    axis: int
    parts: tuple[View, ...]

    def source_of(self, view: View) -> View | None:
        """The same elements within one of the parts, if a view of the whole reads no other."""
        strides = _packed_strides(self.shape)
        first = [
            view.start // stride % size for stride, size in zip(strides, self.shape, strict=True)
        ]
        last = list(first)
        axis_with = {strides[axis]: axis for axis, size in enumerate(self.shape) if size > 1}
        axes = [
            axis_with.get(stride, -1) if size > 1 and stride else None
            for size, stride in zip(view.shape, view.strides, strict=True)
        ]
        if -1 in axes:
            return None
        for axis, size in zip(axes, view.shape, strict=True):
            if axis is not None:
                last[axis] += size - 1
        for part in self.parts:
            length = part.shape[self.axis]
            if first[self.axis] < length:
                break
            first[self.axis] -= length
            last[self.axis] -= length
        if any(index >= size for index, size in zip(last, part.shape, strict=True)):
            return None
        start = part.start + sum(map(operator.mul, first, part.strides))
        in_part = tuple([0 if axis is None else part.strides[axis] for axis in axes])
        return View(part.buffer, view.shape, in_part, start, part.shifts)


def _packed_strides(shape: Shape) -> tuple[int, ...]:
    return tuple([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
