"""An einsum compiler: ``from einsumc import einsum`` replaces NumPy's."""

from ._gradients import jvp, value_and_vjp, vjp
from ._native import VERSION as _VERSION
from ._native import Path, cache_stats, clear_cache, einsum, set_cache_limits
from ._operators import Jacobian, LinearOperator, MultilinearOperator, Variable
from ._paths import einsum_path, find_path
from ._plan import Plan, compile
from ._plan import _load_plan as _load_plan
from ._products import dot, dot_general, inner, matmul, outer, tensordot
from ._spec import Spec

__version__ = _VERSION

__all__ = [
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
    "find_path",
    "inner",
    "jvp",
    "matmul",
    "outer",
    "set_cache_limits",
    "tensordot",
    "value_and_vjp",
    "vjp",
]
