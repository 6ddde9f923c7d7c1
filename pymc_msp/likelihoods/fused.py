"""PyTensor Ops around array functions that give a value and its gradient at once."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter

from ..arrays import Tensor, Value
from ..compat import DifferentiableOp

# nutpie wants a name of its own for each shared variable.
_NUMBERS = itertools.count()


def datum(value: Value) -> Tensor:
    """Numbers from the data, as a tensor that is not a constant.

    PyTensor writes scalar constants into its code, so another data set would compile anew.
    """
    array = np.array(value, np.float64, order="C")
    return pytensor.shared(array, f"datum_{next(_NUMBERS)}", shape=array.shape)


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


@node_rewriter([pt.erfcx])
def _without_erfcx(_: Any, node: Apply) -> list[Tensor]:
    """PyTensor has it under JAX only by way of TensorFlow. From 20 up, a series gives 9 digits."""
    (x,) = node.inputs
    near, far = pt.clip(x, -20, 20), pt.maximum(x, 20)
    u = 0.5 / far**2
    series = (1 - u * (1 - 3 * u * (1 - 5 * u))) / (far * np.sqrt(np.pi))
    return [pt.switch(x < 20, pt.exp(near**2) * pt.erfc(near), series)]


@node_rewriter([FusedLoglik])
def _as_plain_graph(_: Any, node: Apply) -> list[Tensor]:
    """JAX cannot call a kernel, so it gets the twin."""
    free = [x.type() for x in node.inputs]
    twin = FunctionGraph(outputs=[node.op.graph(*free)], clone=False)
    in2out(_without_erfcx).rewrite(twin)
    (value,) = twin.outputs
    outputs = [value, *pt.grad(value, free, disconnected_inputs="ignore")]
    return clone_replace(outputs, dict(zip(free, node.inputs, strict=True)))


# First of all, so that the twin is simplified like the rest.
pytensor.compile.optdb.register("pymc_msp_twins", in2out(_as_plain_graph), "jax", position=-1)
