"""Questions about a spec, without data."""

from collections.abc import Iterable, Mapping
from typing import SupportsIndex

from . import _native
from ._operands import as_shape, spec_text
from ._types import SpecLike


class Spec(_native.Spec):
    """A parsed einsum, in any notation. It is accepted wherever a spec string is.

    >>> spec = Spec("ij,jk")
    >>> spec.explicit, spec.contracted_labels, spec.work_exponent, spec.memory_exponent
    ('ij,jk->ik', ['j'], 3, 2)
    >>> spec.inputs, spec.output
    ([['i', 'j'], ['j', 'k']], ['i', 'k'])
    """

    __module__ = "einsumc"
    __slots__ = ()

    def __new__(cls, text: SpecLike) -> "Spec":
        return super().__new__(cls, spec_text(text))

    def __reduce__(self) -> tuple[type["Spec"], tuple[str]]:
        return Spec, (str(self),)

    def __repr__(self) -> str:
        return f"Spec({str(self)!r})"

    def result_shape(
        self,
        shapes: Iterable[Iterable[SupportsIndex]],
        *,
        params: Mapping[str, int] | None = None,
        sizes: Mapping[str, int] | None = None,
        rows: Mapping[str, int] | None = None,
    ) -> tuple[int, ...]:
        """The shape of the result, for operands of these shapes.

        >>> Spec("s*o<+k; k => o").result_shape([(9,), (3,)], params={"s": 2})
        (4,)
        """
        options = _native.Options(params=params, sizes=sizes, rows=rows)
        return tuple(_native.result_shape(str(self), list(map(as_shape, shapes)), options))

    def factorize(self, chosen: Iterable[int]) -> tuple[str, str]:
        """Splits the einsum in two.

        The first spec contracts the operands at the `chosen` positions. The second takes that
        result, then the other operands in their order.

        >>> Spec("ij,jk,kl->il").factorize([1, 2])
        ('jk,kl->jl', 'jl,ij->il')
        """
        try:
            return self._factorize(list(chosen))
        except OverflowError:
            raise ValueError("an operand's position is negative or too large") from None
