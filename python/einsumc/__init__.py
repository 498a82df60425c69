"""An einsum compiler: ``from einsumc import einsum`` replaces NumPy's."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

import numpy as _np

from . import _native, _threadpoolctl
from ._einsum import einsum
from ._equations import Equations, evaluate, evaluate_vjp
from ._equations import _load_equations as _load_equations
from ._gradients import jvp, value_and_vjp, vjp
from ._install import install, uninstall
from ._native import VERSION as _VERSION
from ._native import (
    Path,
    cache_stats,
    clear_cache,
    get_num_threads,
    set_cache_limits,
    set_num_threads,
)
from ._operators import Jacobian, LinearOperator, MultilinearOperator, Variable
from ._operators import _load_jacobian as _load_jacobian
from ._operators import _load_operator as _load_operator
from ._paths import einsum_path, find_path
from ._plan import Plan, compile
from ._plan import _load_plan as _load_plan
from ._products import dot, dot_general, inner, matmul, outer, tensordot
from ._spec import Spec

__version__ = _VERSION

__all__ = [
    "Equations",
    "Jacobian",
    "LinearOperator",
    "MultilinearOperator",
    "Path",
    "Plan",
    "Spec",
    "Variable",
    "cache_stats",
    "clear_cache",
    "compile",
    "dot",
    "dot_general",
    "einsum",
    "einsum_path",
    "evaluate",
    "evaluate_vjp",
    "find_path",
    "get_num_threads",
    "inner",
    "install",
    "jvp",
    "matmul",
    "outer",
    "set_cache_limits",
    "set_num_threads",
    "tensordot",
    "uninstall",
    "value_and_vjp",
    "vjp",
]

# Stored pickles of the function have this name for it.
_native.einsum = einsum  # type: ignore[attr-defined]
_threadpoolctl.register_when_imported()

if not _TYPE_CHECKING:
    #: What cotengra and opt_einsum ask of a backend besides its products. Our arrays are NumPy's.
    _FROM_NUMPY = "abs array asarray astype log10 max multiply reshape stack sum transpose"

    def __getattr__(name: str) -> object:
        if name in _FROM_NUMPY.split():
            return getattr(_np, name)
        raise AttributeError(f"module 'einsumc' has no attribute '{name}'")
