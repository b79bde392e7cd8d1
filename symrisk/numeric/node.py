"""Expressions that have no formula but can compute their own value."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from flint import ctx
from sympy import Add, Basic, Expr, Lambda, S, Tuple, default_sort_key
from sympy.printing.printer import Printer

from symrisk.numeric.backends.arb_backend import CompilesToBalls, at_midpoints, enclose
from symrisk.numeric.backends.compiler import Closure, Compiler
from symrisk.numeric.balls import Ball, accuracy, is_half_right
from symrisk.runtime.work import (
    SIGN_PRECISION,
    Ledger,
    are_doubles_all,
    current_ledger,
    new_ledger,
    resolving,
    sweeping,
    working_precision,
)
from symrisk.symbolic.computed import Computed, derivative_at, slots

_MAX_REMEMBERED = 4096
_TOLERATED_LOSS = 12  # bits that a remembered value may lack: half the guard of an evaluation

# SymPy calls evalf whenever it prints or compares. Guarded by the lock on Arb's precision.
_best: OrderedDict[NumericNode, tuple[int, Ball, Ledger]] = OrderedDict()


class NumericNode(Computed, CompilesToBalls):
    """The base of open nodes.

    A subclass gives `_enclose`. Its first `fixed_count` arguments, such as a law, are part
    of what it is; the others are its `inputs`, and may be passed as balls or arrays.
    """

    fixed_count = 1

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
        if are_doubles_all() and (value is None or not is_half_right(value)):
            return self._enclose(*self.inputs)  # not remembered, since balls may do better
        if bits <= SIGN_PRECISION < ctx.prec and not ledger.certified:
            value = None  # no proof was tried for it
        if value is None or (bits < ctx.prec and accuracy(value) < ctx.prec - _TOLERATED_LOSS):
            bits = max(ctx.prec, bits * 5 // 4)  # a precision that creeps up must not redo it often
            with working_precision(bits), new_ledger() as ledger, resolving(None), sweeping(None):
                value = self._enclose(*self.inputs)
            _best[self] = bits, value, ledger
            if len(_best) > _MAX_REMEMBERED:
                _best.popitem(last=False)
        current_ledger().absorb(ledger)
        return value

    def asked_again(self) -> Expr:
        """The formula that may have come within reach since a value was put in."""
        return self

    def _derivative(self, symbol: Expr) -> Expr | None:
        """A formula for the derivative, or None to take it numerically."""
        return None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        if symbol not in self.free_symbols:
            return S.Zero
        if (formula := self._derivative(symbol)) is not None:
            return formula
        fixed = Tuple(*self.args[: self.fixed_count])
        parameters = sorted(fixed.free_symbols, key=default_sort_key)
        point = [*parameters, *self.inputs]
        names = slots(len(point))
        fixed = fixed.xreplace(dict(zip(parameters, names, strict=False)))
        function = self._raw(*fixed, *names[len(parameters) :])
        moving = [index for index, x in enumerate(point) if symbol in x.free_symbols]
        if len(moving) == 1:
            return derivative_at(function, names, moving[0], point) * point[moving[0]].diff(symbol)
        # Each argument by itself may have a formula.
        slopes = (Lambda(names, function.diff(names[i]))(*point) for i in moving)
        return Add(*[s * point[i].diff(symbol) for s, i in zip(slopes, moving, strict=True)])

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        text = str(printer._print_Basic(self))
        return text if exp is None else f"{text}^{{{exp}}}"

    def is_fixed_for(self, varies: Callable[[Basic], bool]) -> bool:
        return not any(map(varies, self.args[: self.fixed_count]))

    def ball_closure(self, compiler: Compiler) -> Closure:
        if not compiler.varies(self):
            return lambda values: self.enclosure()
        if not self.is_fixed_for(compiler.varies):
            return at_midpoints(self, compiler, enclose)
        inputs = [compiler(arg) if compiler.varies(arg) else arg for arg in self.inputs]
        return lambda values: self._enclose(
            *[arg if isinstance(arg, Basic) else arg(values) for arg in inputs]
        )
