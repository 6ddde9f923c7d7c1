"""PyTensor Ops around array functions that give a value and its gradient at once."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.replace import clone_replace

from ..arrays import Tensor, Value
from ..compat import DifferentiableOp


def datum(value: Value) -> Tensor:
    """Numbers from the data, as a tensor that is not a constant.

    PyTensor writes scalar constants into its code, so another data set would compile anew.
    """
    array = np.array(value, np.float64, order="C")
    return pytensor.shared(array, shape=array.shape)


def double(value: Value) -> Tensor:
    """A tensor in double precision, whatever PyTensor's `floatX` is."""
    return (
        value.astype("float64")
        if isinstance(value, Variable)
        else pt.constant(np.asarray(value, np.float64))
    )


def _doubles(inputs: Sequence[Value]) -> list[Tensor]:
    return [double(x) for x in inputs]


class FusedLoglik(DifferentiableOp):
    """Outputs a scalar log-likelihood, then its gradient in each input.

    `evaluate` computes them from arrays. `graph` builds the same scalar in plain PyTensor,
    and is differentiated when someone asks for second derivatives.
    """

    def __init__(self, evaluate: Callable[..., Sequence[Any]], graph: Callable[..., Any]) -> None:
        self.evaluate, self.graph = evaluate, graph

    def make_node(self, *inputs: Any) -> Apply:
        tensors = _doubles(inputs)
        return Apply(self, tensors, [pt.dscalar(), *(x.type() for x in tensors)])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        value, *gradients = self.evaluate(*inputs)
        possible = np.isfinite(value) and all(np.isfinite(g).all() for g in gradients)
        outputs[0][0] = np.asarray(value if possible else -np.inf)
        for output, gradient in zip(outputs[1:], gradients, strict=True):
            output[0] = np.array(gradient, order="C") if possible else np.zeros(np.shape(gradient))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        used = [not isinstance(c.type, DisconnectedType) for c in cotangents]
        result = [cotangents[0] * g if used[0] else g.zeros_like() for g in outputs[1:]]
        if not any(used[1:]):
            return result
        # Stand-ins keep the derivatives partial when one input is a function of another.
        free = [x.type() for x in inputs]
        known = {
            pt.grad(self.graph(*free), x, disconnected_inputs="ignore"): cotangent
            for x, cotangent, wanted in zip(free, cotangents[1:], used[1:], strict=True)
            if wanted
        }
        second = pt.grad(
            None, free, known_grads=known, disconnected_inputs="ignore", null_gradients="return"
        )
        second = clone_replace(second, dict(zip(free, inputs, strict=True)))
        return [
            a + b if isinstance(b.type, pt.TensorType) else b
            for a, b in zip(result, second, strict=True)
        ]


class FusedMap(DifferentiableOp):
    """Outputs a vector shaped like its first input.

    `weighted` takes one more input, a vector w, and gives w · output. Its gradients are this Op's.
    """

    def __init__(self, evaluate: Callable[..., np.ndarray], weighted: FusedLoglik) -> None:
        self.evaluate, self.weighted = evaluate, weighted

    def make_node(self, *inputs: Any) -> Apply:
        tensors = _doubles(inputs)
        return Apply(self, tensors, [tensors[0].type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.evaluate(*inputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return self.weighted(*inputs, cotangents[0])[1:-1]
