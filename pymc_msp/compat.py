"""Every difference between PyMC 5 (ArviZ 0.x, PyTensor 2) and PyMC 6 (ArviZ 1, PyTensor 3)."""

import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import pytensor
import xarray as xr
from pytensor.graph.op import Op

if TYPE_CHECKING:
    from arviz import InferenceData

PYMC6 = int(pytensor.__version__.split(".")[0]) >= 3

#: An `arviz.InferenceData` under PyMC 5, an `xarray.DataTree` under PyMC 6.
Draws: TypeAlias = Union["InferenceData", xr.DataTree]


class DifferentiableOp(Op):
    """An Op that gives its gradient as `pullback` and runs as Python under every back end."""

    if not PYMC6:

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)

    def __init_subclass__(cls) -> None:
        from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify

        # Object mode is what we want: the work is done in kernels that keep their own disk
        # cache, so PyTensor never holds a stale copy of them.
        @numba_funcify.register(cls)
        def call_perform(op: Op, node: Any = None, **_: Any) -> Any:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Numba will use object mode")
                return generate_fallback_impl(op, node)


def cached_back_end() -> AbstractContextManager[Any]:
    """Compile with C where PyMC 6 would pick Numba, if there is a compiler and no other choice.

    Numba cannot cache a graph that calls back into Python, so every chain would compile it again.
    """
    if PYMC6 and pytensor.config.cxx and pytensor.config.linker == "auto":
        return pytensor.config.change_flags(linker="cvm")
    return nullcontext()


def pack_draws(groups: Mapping[str, xr.Dataset]) -> Draws:
    """Put Datasets in the installed ArviZ's container."""
    if PYMC6:
        return xr.DataTree.from_dict(dict(groups))
    import arviz

    return arviz.InferenceData(**groups)


def unpack_draws(draws: Draws) -> dict[str, xr.Dataset]:
    """The groups of either generation's container, as Datasets."""
    if isinstance(draws, xr.DataTree):
        return {name: child.to_dataset() for name, child in draws.children.items()}
    return {name: draws[name] for name in draws.groups()}
