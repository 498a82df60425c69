"""How each library is called in the race.

A contender takes a case and its numpy arrays and returns a function of no arguments that computes
a fresh, C-contiguous result. Peers are given every advantage that their users can take: the path is
found beforehand, and whatever they can prepare or compile is prepared or compiled.
"""

from __future__ import annotations

import ctypes
import functools
import math
import os
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray
    from race import Case, Run

    Array = NDArray[Any]

Tensor = TypeVar("Tensor")

RACE_HOME = Path(os.environ.get("RACE_HOME", Path.home() / ".cache/einsum-race"))
# Types that only PyTorch multiplies at speed. Products of i8 are summed in i32.
NARROW = ("i8", "bf16")


class NotApplicable(Exception):
    """The library has no way to express this case."""


def einsumc(case: Case, arrays: list[Array]) -> Run:
    import einsumc

    if case["dtype"] == "i8":
        return functools.partial(einsumc.einsum, case["spec"], *arrays, dtype="int32")
    if "path" in case:
        return functools.partial(
            einsumc.compile(case["spec"], *arrays, optimize=case["path"]), *arrays
        )
    return functools.partial(einsumc.einsum, case["spec"], *arrays)


def einsumc_avx2(case: Case, arrays: list[Array]) -> Run:
    """No peer: `--peers einsumc_avx2` shows what AVX-512 gains."""
    os.environ["EINSUMC_ISA"] = "avx2"
    return einsumc(case, arrays)


def _contraction(case: Case, arrays: list[Array]) -> Any:
    """opt_einsum's (path, info) for the case: its published path, else an exact or good search."""
    import opt_einsum

    if "conv" in case or case["dtype"] in NARROW:
        raise NotApplicable
    search = [tuple(step) for step in case["path"]] if "path" in case else "auto-hq"
    return opt_einsum.contract_path(case["spec"], *arrays, optimize=search)


def _stepwise(
    case: Case,
    arrays: list[Array],
    operands: list[Tensor],
    einsum: Callable[..., Tensor],
    contiguous: Callable[[Tensor], Array],
) -> Run:
    steps = []
    for positions, _, spec, *_ in _contraction(case, arrays)[1].contraction_list:
        letters: dict[str, str] = {}
        ascii_spec = "".join(
            c if c in ",->" else letters.setdefault(c, _letter(len(letters))) for c in spec
        )
        steps.append((positions, ascii_spec))

    def run() -> Array:
        live = list(operands)
        for positions, spec in steps:
            live.append(einsum(spec, *[live.pop(p) for p in positions]))
        return contiguous(live[0])

    return run


def _letter(n: int) -> str:
    return chr(ord("a") + n) if n < 26 else chr(ord("A") + n - 26)


def _c_order(array: ArrayLike) -> Array:
    return np.asarray(array, order="C")


def numpy(case: Case, arrays: list[Array]) -> Run:
    return _stepwise(case, arrays, arrays, functools.partial(np.einsum, optimize=True), _c_order)


def numpy_loop(case: Case, arrays: list[Array]) -> Run:
    """numpy.einsum without optimisation: the one to beat on tiny and elementwise cases."""
    if len(arrays) == 1 or "path" in case or _contraction(case, arrays)[1].naive_cost > 4e8:
        raise NotApplicable
    return functools.partial(np.einsum, case["spec"], *arrays, order="C")


def cotengra(case: Case, arrays: list[Array]) -> Run:
    import cotengra

    path = _contraction(case, arrays)[0]
    expression = cotengra.einsum_expression(case["spec"], *[a.shape for a in arrays], optimize=path)
    return lambda: _c_order(expression(*arrays))


def tblis(case: Case, arrays: list[Array]) -> Run:
    import pytblis

    if arrays[0].dtype.kind not in "fc":
        raise NotApplicable
    pytblis.set_num_threads(len(os.sched_getaffinity(0)))
    if len(arrays) == 1 and sorted(case["spec"].split("->")[0]) == sorted(
        case["spec"].split("->")[-1]
    ):
        return lambda: pytblis.ascontiguousarray(np.einsum(case["spec"], arrays[0]))
    return _stepwise(
        case, arrays, arrays, functools.partial(pytblis.einsum, optimize=False), _c_order
    )


def _narrow_product(case: Case, arrays: list[Array]) -> Run:
    import torch

    left, right = arrays if case["spec"] == "ik,kj->ij" else (arrays[0], arrays[1].T)
    if case["dtype"] == "i8":
        a, b = torch.from_numpy(left), torch.from_numpy(right)
        return lambda: torch._int_mm(a, b).numpy()
    a, b = (torch.from_numpy(it.view(np.int16)).view(torch.bfloat16) for it in (left, right))
    return lambda: (a @ b).view(torch.int16).numpy().view(left.dtype)


def torch(case: Case, arrays: list[Array]) -> Run:
    import torch

    torch.set_num_threads(len(os.sched_getaffinity(0)))
    if case["dtype"] in NARROW:
        return _narrow_product(case, arrays)
    tensors = [torch.from_numpy(a) for a in arrays]
    if "conv" not in case:
        return _stepwise(case, arrays, tensors, torch.einsum, lambda t: t.contiguous().numpy())
    image = tensors[0].permute(0, 3, 1, 2)
    weight = (
        tensors[1].permute(3, 2, 0, 1)
        if tensors[1].ndim == 4
        else tensors[1].permute(2, 0, 1)[:, None]
    )
    weight = weight.contiguous(memory_format=torch.channels_last)
    return lambda: (
        torch.conv2d(image, weight, **case["conv"]).permute(0, 2, 3, 1).contiguous().numpy()
    )


def jax(case: Case, arrays: list[Array]) -> Run:
    import jax

    jax.config.update("jax_enable_x64", True)
    if "conv" in case:
        conv = case["conv"]

        def compute(image: Any, weight: Any) -> Any:
            return jax.lax.conv_general_dilated(
                image,
                weight if weight.ndim == 4 else weight[:, :, None, :],
                [conv["stride"]] * 2,
                [(conv["padding"],) * 2] * 2,
                rhs_dilation=[conv["dilation"]] * 2,
                dimension_numbers=("NHWC", "HWIO", "NHWC"),
                feature_group_count=conv["groups"],
            )
    else:
        path = _contraction(case, arrays)[0]

        def compute(*operands: Any) -> Any:  # type: ignore[misc]
            return jax.numpy.einsum(case["spec"], *operands, optimize=path)

    compiled, operands = jax.jit(compute), [jax.device_put(a) for a in arrays]
    return lambda: compiled(*operands).block_until_ready()


def cpueinsum(case: Case, arrays: list[Array]) -> Run:
    path, info = _contraction(case, arrays)
    dtypes = ["float32", "float64", "complex64", "complex128"]
    if arrays[0].dtype.name not in dtypes:
        raise NotApplicable
    shape = [info.size_dict[label] for label in info.output_subscript]
    words = [dtypes.index(arrays[0].dtype.name), len(os.sched_getaffinity(0)), len(arrays)]
    for labels, array in zip(info.input_subscripts.split(","), arrays, strict=True):
        words += [array.ctypes.data, array.ndim, *map(ord, labels), *array.shape]
    words += [0, len(shape), *map(ord, info.output_subscript), *shape]
    live = list(range(len(arrays)))
    for new, step in enumerate((s for s in path if len(s) == 2), len(arrays)):
        words += [live.pop(p) for p in sorted(step, reverse=True)]
        live.append(new)

    library = ctypes.CDLL(str(RACE_HOME / "cpueinsum/target/release/libcpueinsum_adapter.so"))
    library.plan_new.restype = ctypes.c_void_p
    plan = ctypes.c_void_p(
        library.plan_new((ctypes.c_int64 * len(words))(*words), ctypes.c_size_t(len(words)))
    )
    if not plan or not math.prod(shape):
        raise NotApplicable

    def run() -> Array:
        out = np.empty(shape, arrays[0].dtype)
        library.plan_run(plan, ctypes.c_void_p(out.ctypes.data))
        return out

    weakref.finalize(run, library.plan_free, plan)
    return run


def etops(case: Case, arrays: list[Array]) -> Run:
    """LIBXSMM's copy kernels, which enter only for permutations of float32."""
    import etops

    [array, *others], (labels, _, kept) = arrays, case["spec"].partition("->")
    if others or array.dtype != np.float32 or sorted(labels) != sorted(kept):
        raise NotApplicable
    shape = np.einsum(case["spec"], array).shape
    written = np.einsum(f"{kept}->{labels}", np.empty(shape, array.dtype))
    strides = [tuple(step // array.itemsize for step in it.strides) for it in (array, written)]
    copy = etops.TensorOperationConfig(
        dim_sizes=array.shape,
        strides=(tuple(strides),),
        dim_types=(etops.dim.c,) * array.ndim,
        exec_types=(etops.exec.seq,) * array.ndim,
        data_type=etops.float32,
        prim_main=etops.prim.copy,
        prim_first=etops.prim.none,
        prim_last=etops.prim.none,
    )
    execute = etops.TensorOperation(etops.optimize(copy)).execute

    def run() -> Array:
        result = np.empty(shape, array.dtype)
        execute(array, None, result)
        return result

    return run


PEERS = numpy, numpy_loop, cotengra, tblis, torch, jax, cpueinsum, etops
CONTENDERS = {contender.__name__: contender for contender in (einsumc, einsumc_avx2, *PEERS)}
