"""The small neural network that every emulator uses.

Its weights are plain arrays, so an emulator can draw them from the run's NumPy generator and keep
them in a checkpoint.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

Numbers = Array | np.ndarray


class Affine(NamedTuple):
    """The map `inputs @ weights + bias`."""

    weights: Float[Numbers, "input output"]
    bias: Float[Numbers, " output"]

    def __call__(self, inputs: Float[Numbers, "*row input"]) -> Any:
        """The outputs by [*row, output]. NumPy arrays give a NumPy array."""
        return inputs @ self.weights + self.bias

    @staticmethod
    def zeros(inputs: int, outputs: int) -> "Affine":
        """The map that gives 0 for any input."""
        return Affine(np.zeros((inputs, outputs)), np.zeros(outputs))


class HiddenLayer(NamedTuple):
    """A layer of units `silu(gate(x))`, or of gated units `silu(gate(x)) * signal(x)`.

    Here `silu(z) = z / (1 + exp(-z))`. Gated units form products of their inputs easily.
    """

    gate: Affine
    signal: Affine | None = None

    def __call__(self, inputs: Float[Array, "*row input"]) -> Float[Array, "*row unit"]:
        """The value of each unit."""
        units = jax.nn.silu(self.gate(inputs))
        if self.signal is None:
            return units
        return units * self.signal(inputs)


class NeuralNetwork(eqx.Module):
    """A feed-forward network: hidden layers in a row, and then an affine map.

    Attributes:
        hidden: The hidden layers, from the inputs onwards.
        output: The map from the last hidden layer to the outputs.
        skip: A map straight from the inputs, which is added to the outputs; or None.
    """

    hidden: tuple[HiddenLayer, ...]
    output: Affine
    skip: Affine | None = None

    def __call__(self, inputs: Float[Array, "*row input"]) -> Float[Array, "*row output"]:
        """The outputs for each row of inputs."""
        units = inputs
        for layer in self.hidden:
            units = layer(units)
        outputs = self.output(units)
        if self.skip is None:
            return outputs
        return outputs + inputs @ self.skip.weights + self.skip.bias

    def astype(self, dtype: type) -> "NeuralNetwork":
        """A copy whose weights are NumPy arrays of this type."""
        return jax.tree.map(lambda array: np.asarray(array, dtype), self)
