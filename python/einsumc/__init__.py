"""An einsum compiler: ``from einsumc import einsum`` replaces NumPy's."""

from ._native import VERSION as _VERSION
from ._native import Path, cache_stats, clear_cache, einsum, set_cache_limits
from ._paths import einsum_path, find_path
from ._plan import Plan, compile

__version__ = _VERSION

__all__ = [
    "Path",
    "Plan",
    "cache_stats",
    "clear_cache",
    "compile",
    "einsum",
    "einsum_path",
    "find_path",
    "set_cache_limits",
]
