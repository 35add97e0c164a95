"""Rules for JAX's operations that only move elements: slices, joins, gathers and scatters.

Each rule takes the program, the operands and the operation's own parameters, under JAX's names.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax

from hpvjax._runtime.native.program import Program
from hpvjax._runtime.native.views import Joined, Shape, View


def _broadcast(_: Program, array: View, **given: Any) -> View:
    return array.broadcast(given["shape"], given["broadcast_dimensions"])


def _transpose(_: Program, array: View, **given: Any) -> View:
    return array.with_axes(given["permutation"])


def _squeeze(_: Program, array: View, **given: Any) -> View:
    return array.with_axes(other_axes(array, given["dimensions"]))


def _reshape(program: Program, array: View, **given: Any) -> View | None:
    if given.get("dimensions") is not None:
        array = array.with_axes(given["dimensions"])
    shape = tuple(map(int, given["new_sizes"]))
    return array.reshaped(shape) or program.copy(array).reshaped(shape)


def _tile(program: Program, array: View, **given: Any) -> View | None:
    pairs = list(zip(given["reps"], array.shape, strict=True))
    repeated = array.broadcast([*itertools.chain(*pairs)], range(1, 2 * len(pairs), 2))
    return _reshape(program, repeated, new_sizes=[times * size for times, size in pairs])


def _reverse(_: Program, array: View, **given: Any) -> View:
    for axis in given["dimensions"]:
        array = array.reversed(axis)
    return array


def _slice(_: Program, array: View, **given: Any) -> View:
    steps = given["strides"] or [1] * len(array.shape)
    ranges = map(range, given["start_indices"], given["limit_indices"], steps)
    for axis, taken in enumerate(ranges):
        array = array.sliced(axis, taken.start, len(taken), taken.step)
    return array.at_source()


def _split(_: Program, array: View, **given: Any) -> list[View]:
    return [piece.at_source() for piece in array.pieces(given["axis"], given["sizes"])]


def _unstack(_: Program, array: View, **given: Any) -> list[View]:
    axis = given["axis"]
    return [array.row(index, axis).at_source() for index in range(array.shape[axis])]


def _concatenate(program: Program, *arrays: View, **given: Any) -> View:
    axis = given["dimension"]
    shape = list(arrays[0].shape)
    shape[axis] = sum(array.shape[axis] for array in arrays)
    joined = View.empty(shape, arrays[0].dtype)
    program.write_parts(joined, axis, arrays)
    joined.buffer.joined = Joined(joined.shape, axis, arrays)
    return joined


def _stack(program: Program, *arrays: View, **given: Any) -> View:
    axis = given["axis"]
    shape = list(arrays[0].shape)
    shape.insert(axis, 1)
    own_axes = [other for other in range(len(shape)) if other != axis]
    parts = [array.broadcast(shape, own_axes) for array in arrays]
    return _concatenate(program, *parts, dimension=axis)


def _pad(program: Program, array: View, filling: View, **given: Any) -> View:
    paddings = given["padding_config"]
    shape = [
        max(before, 0) + size + max(size - 1, 0) * between + max(after, 0)
        for size, (before, after, between) in zip(array.shape, paddings, strict=True)
    ]
    padded = program.copy(filling, tuple(shape))
    inner = padded
    for axis, (before, after, between) in enumerate(paddings):
        inner = inner.sliced(axis, max(before, 0), array.shape[axis], between + 1)
        # Negative padding cuts elements off.
        cut_before = max(-before, 0)
        padded = padded.sliced(axis, cut_before, shape[axis] - cut_before - max(-after, 0))
    program.write(inner, "copy", array, updates=True)
    return padded


def _iota(_: Program, **given: Any) -> View:
    shape = given["shape"]
    axis = given["dimension"]
    return View.constant(np.arange(shape[axis]), given["dtype"]).broadcast(shape, [axis])


def _clamped(program: Program, index: View, highest: int) -> View:
    """An index, moved into the range from 0 to `highest`, as JAX does to stay inside an array."""
    wide = program.compute("convert_element_type", index, dtype=np.int64)
    not_negative = program.compute("max", wide, View.constant(0, np.int64))
    return program.compute("min", not_negative, View.constant(highest, np.int64))


def _window(program: Program, array: View, starts: Sequence[View], sizes: Shape) -> View:
    """The part of an array that has these sizes, and starts at indices not yet known."""
    for axis, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        if size < array.shape[axis]:
            array = array.shifted(axis, _clamped(program, start, array.shape[axis] - size), size)
    return array


def _dynamic_slice(program: Program, array: View, *starts: View, **given: Any) -> View:
    return _window(program, array, starts, given["slice_sizes"])


def _dynamic_update(program: Program, array: View, update: View, *starts: View) -> View:
    result = program.copy(array)
    program.write(_window(program, result, starts, update.shape), "copy", update, updates=True)
    return result


def _windows(
    program: Program,
    array: View,
    indices: View,
    numbers: lax.GatherDimensionNumbers,
    sizes: Sequence[int],
) -> tuple[View, View]:
    """The windows of an array that a gather reads, or a scatter writes.

    Args:
        program: The program that is being written.
        array: The array that is indexed.
        indices: Where each window starts, along the last axis.
        numbers: Which axes are which, as `jax.lax.gather` defines them.
        sizes: A window's size along each axis of the array.

    Returns:
        The windows, in the shape of a gather's result; and whether each lies inside the array.
    """
    window_axes = other_axes(array, numbers.collapsed_slice_dims + numbers.operand_batching_dims)
    rank = len(window_axes) + len(indices.shape) - 1
    batch_axes = [axis for axis in range(rank) if axis not in numbers.offset_dims]
    shape = [0] * rank
    strides = [0] * rank
    for place, axis in zip(numbers.offset_dims, window_axes, strict=True):
        shape[place] = sizes[axis]
        strides[place] = array.strides[axis]
    for place, size in zip(batch_axes, indices.shape, strict=False):
        shape[place] = size
    paired = zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)
    for axis, of_indices in paired:
        strides[batch_axes[of_indices]] = array.strides[axis]

    shifts = list(array.shifts)
    is_inside = View.constant(True, bool).broadcast(indices.shape[:-1])
    for column, axis in enumerate(numbers.start_index_map):
        index = indices.row(column, axis=len(batch_axes))
        index = program.compute("convert_element_type", index, dtype=np.int64)
        clamped = _clamped(program, index, array.shape[axis] - sizes[axis])
        shifts.append((clamped.broadcast(shape, batch_axes), array.strides[axis]))
        is_unchanged = program.compute("eq", index, clamped, dtype=bool)
        is_inside = program.compute("and", is_inside, is_unchanged)
    windows = View(array.buffer, tuple(shape), tuple(strides), array.start, tuple(shifts))
    return windows, is_inside.broadcast(shape, batch_axes)


def _gather(program: Program, array: View, indices: View, **given: Any) -> View:
    numbers = given["dimension_numbers"]
    windows, is_inside = _windows(program, array, indices, numbers, given["slice_sizes"])
    gathered = program.copy(windows)
    if given["mode"] != lax.GatherScatterMode.FILL_OR_DROP:
        return gathered
    filling = View.constant(given["fill_value"], array.dtype)
    return program.compute("select_n", is_inside, filling, gathered)


def _scatter(operation: str) -> Callable[..., View]:
    """The rule for `array.at[indices].set(updates)`, or for `.add` if that is the operation."""

    def rule(program: Program, array: View, indices: View, updates: View, **given: Any) -> View:
        # A scatter's axes mean what a gather's do, under other names.
        numbers = lax.GatherDimensionNumbers(*given["dimension_numbers"])
        window_sizes = (updates.shape[axis] for axis in numbers.offset_dims)
        dropped = numbers.collapsed_slice_dims + numbers.operand_batching_dims
        sizes = [1 if axis in dropped else next(window_sizes) for axis in range(len(array.shape))]
        result = program.copy(array)
        windows, is_inside = _windows(program, result, indices, numbers, sizes)
        if given["mode"] == lax.GatherScatterMode.CLIP:
            is_inside = View.constant(True, bool)
        if operation == "set":
            program.write(windows, "select_n", is_inside, windows, updates, updates=True)
        else:
            nothing = View.constant(0, array.dtype)
            program.accumulate(
                windows, "add", program.compute("select_n", is_inside, nothing, updates)
            )
        return result

    return rule


def other_axes(array: View, axes: Sequence[int]) -> list[int]:
    """The axes of an array that are not among these."""
    return [axis for axis in range(len(array.shape)) if axis not in axes]


RULES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": _concatenate,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "iota": _iota,
    "pad": _pad,
    "reshape": _reshape,
    "rev": _reverse,
    "scatter": _scatter("set"),
    "scatter-add": _scatter("add"),
    "slice": _slice,
    "split": _split,
    "squeeze": _squeeze,
    "stack": _stack,
    "tile": _tile,
    "transpose": _transpose,
    "unstack": _unstack,
}
