"""Expressions that have no formula but can compute their own value."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from flint import ctx
from sympy import Basic, Expr

from symrisk.numeric.arb_backend import OPAQUE, at_midpoints, enclose
from symrisk.numeric.compiler import Closure, Compiler
from symrisk.numeric.precision import (
    Ball,
    Ledger,
    accuracy,
    current_ledger,
    new_ledger,
    resolving,
    sweeping,
    working_precision,
)
from symrisk.symbolic import oracle

_MAX_REMEMBERED = 4096

# SymPy calls evalf whenever it prints or compares. Guarded by the lock on Arb's precision.
_best: OrderedDict[NumericNode, tuple[int, Ball, Ledger]] = OrderedDict()


class NumericNode(Expr):
    """The base of open nodes.

    A subclass gives `_enclose`. Its first `fixed_count` arguments, such as a law, are part
    of what it is; the others are its `inputs`, and may be passed as balls or arrays.
    """

    is_commutative = True
    fixed_count = 1

    @classmethod
    def _raw(cls, *args: Any) -> Any:
        """The node itself, with no look for a formula."""
        return Expr.__new__(cls, *args)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return type(self)._raw, self.args

    @property
    def inputs(self) -> tuple[Expr, ...]:
        return tuple(self.args[self.fixed_count :])

    def _enclose(self, *inputs: Any) -> Ball:
        """The value at the working precision. Each input is an exact number or a ball."""
        raise NotImplementedError

    def _floats(self, *inputs: Any) -> tuple[Any, Any] | None:
        """Values and absolute errors for arrays of inputs, or None to go point by point."""
        return None

    def enclosure(self) -> Ball:
        """The value at the working precision, remembered."""
        bits, value, ledger = _best.get(self, (0, None, Ledger()))
        if bits < ctx.prec and (value is None or accuracy(value) < ctx.prec - 12):
            bits = max(ctx.prec, bits * 5 // 4)  # a precision that creeps up must not redo it often
            with working_precision(bits), new_ledger() as ledger, resolving(None), sweeping(None):
                value = self._enclose(*self.inputs)
            _best[self] = bits, value, ledger
            if len(_best) > _MAX_REMEMBERED:
                _best.popitem(last=False)
        current_ledger().absorb(ledger)
        return value

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    def _eval_evalf(self, prec: int) -> Expr | None:
        return oracle.evalf(self, prec)

    # Left to itself, SymPy would compute the value to answer these.
    def _eval_is_extended_positive(self) -> None:
        return None

    def _eval_is_extended_negative(self) -> None:
        return None

    def _eval_simplify(self, **options: Any) -> Expr:
        return self

    def doit(self, **hints: Any) -> Expr:
        return self

    def is_fixed_for(self, varies: Callable[[Basic], bool]) -> bool:
        return not any(map(varies, self.args[: self.fixed_count]))


def _compile(node: NumericNode, compiler: Compiler) -> Closure:
    if not compiler.varies(node):
        return lambda values: node.enclosure()
    if not node.is_fixed_for(compiler.varies):
        return at_midpoints(node, compiler, enclose)
    inputs = [compiler(arg) if compiler.varies(arg) else arg for arg in node.inputs]
    return lambda values: node._enclose(
        *[arg if isinstance(arg, Basic) else arg(values) for arg in inputs]
    )


OPAQUE[NumericNode] = _compile
