"""Powers and factorials that stay unexpanded when their exact value is too large.

SymPy expands `2**(10**15)` and `factorial(10**15)` on sight. Formulas use the helpers
here wherever a user's number can reach an exponent, a gamma function or a floor.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cmp_to_key, partial
from typing import Any

import sympy as sp
from sympy import Basic, Expr, S
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.functions.elementary.trigonometric import TrigonometricFunction
from sympy.printing.precedence import PRECEDENCE, precedence
from sympy.printing.printer import Printer

from symrisk.errors import SymriskError
from symrisk.symbolic import oracle

MAX_POWER_BITS = 12_000  # just under the 4,300 digits that Python agrees to print
MAX_ROOT_BITS = 400  # SymPy factorises the base of a fractional power
_MAX_FACTORED_BITS, _MAX_FLOAT_BITS = 40, 1_000
MAX_FACTORIAL = 1_000
MAX_SYMBOLIC_DEGREE = 200
MAX_ROOT_DEGREE = 100  # to take a root of this degree, SymPy raises the base's primes to it
MAX_SYMBOLIC_ROOT_DEGREE = 1_000  # so that a shape such as 1.237 stays a plain power


class ExactFunction(sp.Function):
    """A function that symrisk evaluates itself, so that `.n(d)` has d right digits."""

    def _eval_evalf(self, prec: int) -> Expr | None:
        return oracle.evalf(self, prec)

    def in_sympy_terms(self) -> Expr:
        """The same value, written with SymPy's own functions."""
        raise NotImplementedError

    def for_ties(self) -> Expr:
        """A form in which equal values are more likely to cancel."""
        return self

    def _eval_rewrite(self, rule: Any, args: Any, **hints: Any) -> Expr | None:
        if rule in _SYMPY_TARGETS:
            rebuilt = self.func(*args)
            return rebuilt.in_sympy_terms() if isinstance(rebuilt, ExactFunction) else rebuilt
        return super()._eval_rewrite(rule, args, **hints)

    def _pretty(self, printer: Printer) -> Any:
        return printer._print(self.in_sympy_terms())

    def _mpmathcode(self, printer: Printer) -> str:
        return f"({printer._print(self.in_sympy_terms())})"

    _numpycode = _pythoncode = _mpmathcode


_SYMPY_TARGETS = (sp.erf, sp.erfc, sp.erfinv, sp.gamma, sp.uppergamma, sp.lowergamma, sp.betainc)


def _bits(number: Expr) -> int:
    """The size of the rational factors that a power of `number` would expand."""
    size = 0
    for factor in sp.Mul.make_args(number):
        base, exponent = factor.as_base_exp()
        if base.is_Rational and exponent.is_Rational and abs(base) != 1:
            size += max(abs(base.p), base.q).bit_length() * -(-abs(exponent.p) // exponent.q)
    return size


def _too_large(base: Expr, exponent: Expr) -> bool:
    if not exponent.is_Rational or base is S.Zero:
        return False
    if abs(exponent) > MAX_SYMBOLIC_DEGREE and base.free_symbols and not isinstance(base, sp.exp):
        return True  # a later `subs` would expand it
    if base.is_Add and not base.free_symbols and abs(exponent) > 64:
        return True  # a later `expand` would multiply it out
    size = _bits(base)
    if exponent.q > 1 and (size > MAX_ROOT_BITS or (size and exponent.q > MAX_ROOT_DEGREE)):
        return True
    if size > _MAX_FACTORED_BITS and exponent.q > 2 and size * exponent.q > _MAX_FLOAT_BITS:
        return True  # SymPy's test for a perfect power would overflow a double
    return size * max(abs(exponent.p), exponent.q) > MAX_POWER_BITS and abs(exponent) != 1


def is_long_root(base: Expr, exponent: Expr) -> bool:
    """Whether SymPy could stall on the power once a number is put for its base."""
    is_long = exponent.is_Rational and exponent.q > MAX_SYMBOLIC_ROOT_DEGREE
    return bool(is_long and base.free_symbols)


class Held(ExactFunction):
    """One of SymPy's own functions, kept from its eager arithmetic but not from its calculus."""

    is_commutative = True

    def _for_calculus(self) -> Expr:
        return self.in_sympy_terms() if self.free_symbols else self

    def _eval_rewrite(self, rule: Any, args: Any, **hints: Any) -> Expr | None:
        if rule != "tractable":
            return super()._eval_rewrite(rule, args, **hints)
        rebuilt = self.func(*args)
        return rebuilt._for_calculus() if isinstance(rebuilt, Held) else rebuilt

    def _eval_nseries(self, x: Expr, n: int, logx: Any, cdir: int = 0) -> Expr:
        return self.in_sympy_terms()._eval_nseries(x, n, logx, cdir) if self.has(x) else self

    def _eval_as_leading_term(self, x: Expr, logx: Any, cdir: int) -> Expr:
        if not self.has(x):
            return self
        return self.in_sympy_terms().as_leading_term(x, logx=logx, cdir=cdir)

    def _eval_is_meromorphic(self, x: Expr, a: Expr) -> bool | None:
        return self.in_sympy_terms()._eval_is_meromorphic(x, a) if self.has(x) else True


class HeldPower(Held):
    """A power whose exact value is too large to write out."""

    precedence = PRECEDENCE["Pow"]

    @classmethod
    def eval(cls, base: Expr, exponent: Expr) -> Expr | None:
        is_held = _too_large(base, exponent) or is_long_root(base, exponent)
        return None if is_held else sp.Pow(base, exponent)

    def in_sympy_terms(self) -> Expr:
        return sp.Pow(*self.args, evaluate=False)

    def for_ties(self) -> Expr:
        base, exponent = self.args
        if exponent.is_Integer and base.is_Rational and _bits(base) * abs(exponent) < 10**6:
            return base**exponent
        return self

    def _eval_is_extended_positive(self) -> bool | None:
        return True if self.args[0].is_positive else None

    def _eval_is_finite(self) -> bool | None:
        return True if self.args[0].is_positive else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        base, exponent = self.args
        slope = exponent * HeldPower(base, exponent - 1) * base.diff(symbol)
        return (
            slope + self * sp.log(base) * exponent.diff(symbol) if exponent.has(symbol) else slope
        )

    def _eval_simplify(self, **options: Any) -> Expr:
        return power(*[sp.simplify(arg, **options) for arg in self.args])

    def _eval_power(self, other: Expr) -> Expr | None:
        base, exponent = self.args
        if other.is_Rational and other != -1 and not other.is_Integer and base.is_positive:
            return power(base, exponent * other)
        return None

    def _sympystr(self, printer: Printer) -> str:
        base, exponent = (printer.parenthesize(a, PRECEDENCE["Pow"]) for a in self.args)
        return f"{base}**{exponent}"

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        base, exponent = self.args
        text = f"{printer.parenthesize(base, PRECEDENCE['Pow'])}^{{{printer._print(exponent)}}}"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


class HeldDifference(Held):
    """A number whose terms cancel more digits than SymPy's own `evalf` will follow."""

    @property
    def precedence(self) -> int:
        return int(precedence(self.args[0]))

    def in_sympy_terms(self) -> Expr:
        return self.args[0]

    for_ties = in_sympy_terms

    def fdiff(self, argindex: int = 1) -> Expr:
        return S.One

    def _sympystr(self, printer: Printer) -> str:
        return str(printer._print(self.args[0]))

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        text = rf"\left({printer._print(self.args[0])}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"


class HeldGamma(Held):
    """The gamma function at a point where its exact value is too large to write out."""

    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        return None if x.is_Rational and x.q <= 2 and abs(x) > MAX_FACTORIAL else sp.gamma(x)

    def in_sympy_terms(self) -> Expr:
        return sp.gamma(*self.args, evaluate=False)

    def _eval_is_extended_positive(self) -> bool | None:
        return True if self.args[0].is_positive else None

    def _eval_is_finite(self) -> bool | None:
        return True if self.args[0].is_positive else None

    def _sympystr(self, printer: Printer) -> str:
        return f"gamma({printer._print(self.args[0])})"

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        text = rf"\Gamma\left({printer._print(self.args[0])}\right)"
        return text if exp is None else f"{text}^{{{exp}}}"


def power(base: Any, exponent: Any) -> Expr:
    """`base**exponent`, unexpanded if too large."""
    base, exponent = S(base), S(exponent)
    return HeldPower(base, exponent) if _too_large(base, exponent) else base**exponent


_is_for_numbers: ContextVar[bool] = ContextVar("for numbers", default=False)


@contextmanager
def for_numbers_only() -> Iterator[None]:
    """Hold every exponential in a formula that will only be compiled. Ask no question in it.

    SymPy examines an exponent anew in each product, which takes milliseconds.
    """
    token = _is_for_numbers.set(True)
    try:
        yield
    finally:
        _is_for_numbers.reset(token)


def exp(x: Any) -> Expr:
    """The exponential. SymPy's own turns `exp(n*log(2))` into `2**n`, whatever n is."""
    if _is_for_numbers.get():
        return HeldExp(x, evaluate=False)
    factors, rest = [], []
    for term in sp.Add.make_args(S(x)):
        coefficient, factor = term.as_coeff_Mul()
        if isinstance(factor, sp.log):
            factors.append(power(factor.args[0], coefficient))
        elif _risky_logarithms(term) and _risky_logarithms(term := _with_bare_logarithms(term)):
            factors.append(HeldExp(term, evaluate=False))
        else:
            rest.append(term)
    exponent = sp.Add(*rest)
    is_inert = bool(exponent.free_symbols) and all(map(_is_inert, rest))
    return sp.Mul(*factors, sp.exp(exponent, evaluate=not is_inert))


def _is_inert(term: Expr) -> bool:
    """Whether SymPy would leave the term in an exponent. It takes milliseconds to find that out."""
    return all(
        factor.is_Rational or (factor.free_symbols and not (factor.is_Add or factor.func is sp.log))
        for factor in sp.Mul.make_args(term)
    )


def _with_bare_logarithms(term: Expr) -> Expr:
    """The product with (n*log(x) + c)**2 as n**2*(log(x) + c/n)**2, which SymPy leaves alone."""
    factors = []
    for factor in sp.Mul.make_args(term):
        base, exponent = factor.as_base_exp()
        multiples = [part.as_coeff_Mul() for part in base.args] if base.is_Add else []
        n = next((n for n, rest in multiples if isinstance(rest, sp.log)), S.One)
        is_scaled = exponent.is_Integer and abs(n) != 1
        factors += [abs(n) ** exponent, (base / abs(n)) ** exponent] if is_scaled else [factor]
    return sp.Mul(*factors)


def _risky_logarithms(term: Expr) -> bool:
    """Whether `exp` could stall, now or after a `subs`.

    It calls `logcombine` on each factor of the term, which expands n*log(r) to log(r**n).
    """
    if not term.has(sp.log):
        return False
    for product in term.atoms(sp.Mul):
        coefficient, rest = product.as_coeff_Mul()
        for factor in sp.Mul.make_args(rest):
            if isinstance(factor, sp.log) and (
                factor is rest or product is not term and rest.free_symbols
            ):
                base = factor.args[0]
                if _too_large(base, coefficient) or is_long_root(base, coefficient):
                    return True
        # To compare (a + b/n)/log(r), it first expands, and multiplies n into the logarithm.
        below = [f.base for f in sp.Mul.make_args(rest) if f.is_Pow and isinstance(f.base, sp.log)]
        sums = [f for f in sp.Mul.make_args(rest) if f.is_Add] if below else []
        scales = [coefficient * part.as_coeff_Mul()[0] for f in sums for part in f.args]
        divisors = [S(n.q) for n in (coefficient, *scales) if n.is_Rational]
        if any(_too_large(f.args[0], n) for f in below for n in divisors):
            return True
    return False


class HeldExp(Held):
    """An exponential whose argument SymPy must not look into."""

    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        return None if x.has(sp.log) and x.is_finite is not False else exp(x)

    def fdiff(self, argindex: int = 1) -> Expr:
        return self

    def in_sympy_terms(self) -> Expr:
        return sp.exp(*self.args, evaluate=False)

    def for_ties(self) -> Expr:
        return 1 / HeldExp(-self.args[0]) if self.args[0].could_extract_minus_sign() else self

    def _eval_is_extended_positive(self) -> bool | None:
        return True if self.args[0].is_real else None

    _eval_is_finite = _eval_is_extended_positive

    def _sympystr(self, printer: Printer) -> str:
        return f"exp({printer._print(self.args[0])})"

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        return str(printer._print_ExpBase(self, exp))


def _has_multiple_of_a_logarithm(exponent: Expr) -> bool:
    """Whether an inner sum has a term a*log(10), which SymPy expands once a is a number."""
    inner = (term for part in exponent.atoms(sp.Add) - {exponent} for term in part.args)
    return any(
        term.free_symbols and any(isinstance(f, sp.log) and f.is_number for f in term.args)
        for term in inner
        if term.is_Mul
    )


def with_long_roots_held(answer: Expr) -> Expr:
    """The answer with each x**0.7165545067 held, so that the user's `subs` is quick."""
    if answer.is_Pow and is_long_root(*answer.args):
        return HeldPower(with_long_roots_held(answer.base), answer.exp)
    if isinstance(answer, sp.exp) and _has_multiple_of_a_logarithm(answer.args[0]):
        return HeldExp(with_long_roots_held(answer.args[0]))
    if not (
        isinstance(answer, sp.Add | sp.Mul | sp.Pow | sp.Function | ExprCondPair)
        and answer.free_symbols
    ):
        return answer
    args = tuple(map(with_long_roots_held, answer.args))
    return (
        answer if args == answer.args else SAFE_CONSTRUCTORS.get(type(answer), answer.func)(*args)
    )


def gamma(x: Any) -> Expr:
    """The gamma function, unexpanded if too large."""
    return HeldGamma(S(x))


def factorial(n: Any) -> Expr:
    """`n!`, unexpanded if too large."""
    n = S(n)
    return gamma(n + 1) if n.is_Rational else sp.factorial(n)


def rising(x: Any, k: Any) -> Expr:
    """`gamma(x + k)/gamma(x)`, as a product when k is a small integer."""
    x, k = S(x), S(k)
    if k.is_Integer and abs(k) <= (MAX_FACTORIAL if x.is_Rational else 20):
        if k >= 0:
            return sp.Mul(*[x + j for j in range(k)])
        return 1 / sp.Mul(*[x - j for j in range(1, 1 - k)])
    return gamma(x + k) / gamma(x)


def binomial(n: Any, k: Any) -> Expr:
    """The binomial coefficient, unexpanded if too large."""
    n, k = S(n), S(k)
    if k.free_symbols:
        return sp.binomial(n, k)
    if not k.is_Rational:
        return gamma(n + 1) / (gamma(k + 1) * gamma(n - k + 1))
    if n.is_Integer and k.is_Integer and n < 0 <= k:
        return (-1) ** k * binomial(k - n - 1, k)
    if n.is_Integer and k.is_Integer and n >= 0:
        if not 0 <= k <= n:
            return S.Zero
        k = min(k, n - k)
    return rising(n - k + 1, k) / factorial(k)


def floor(x: Expr) -> Expr:
    """The floor, decided exactly for a number."""
    if x.free_symbols or x.is_Rational or x.is_infinite or x.has(S.NaN, sp.I):
        return sp.floor(x)
    if oracle.sign(x - 1) < 0 and oracle.sign(x + 1) > 0:
        return S.Zero if oracle.sign(x) >= 0 else S.NegativeOne
    size = int(sp.log(sp.Abs(oracle.evalf(x, 53)) + 2, 2).evalf(5))
    if size > 10_000:
        return sp.floor(x, evaluate=False)
    nearest = sp.floor(sp.Rational(oracle.evalf(x, size + 53)) + S.Half)
    return nearest if oracle.sign(x - nearest) >= 0 else nearest - 1


def ceiling(x: Expr) -> Expr:
    """The ceiling, decided exactly for a number."""
    return sp.ceiling(x) if x.free_symbols else -floor(-x)


def product(*factors: Expr) -> Expr:
    """`Mul`. It would evaluate the exponential in c*exp(x + 1) anew, which takes milliseconds."""
    if len(factors) == 2 and isinstance(factors[1], sp.exp) and factors[1].free_symbols:
        if factors[0].is_Rational and factors[0] not in (0, 1):
            return sp.Mul._from_args(factors)
        if factors[0].is_Add and factors[0].free_symbols:
            return sp.Mul._from_args(sorted(factors, key=cmp_to_key(Basic.compare)))
    return sp.Mul(*factors)


SAFE_CONSTRUCTORS: dict[Any, Callable[..., Expr]] = {
    sp.Mul: product,
    sp.Pow: power,
    sp.exp: exp,
    HeldExp: exp,
    HeldPower: power,
    sp.gamma: gamma,
    sp.factorial: factorial,
    sp.binomial: binomial,
    sp.RisingFactorial: rising,
    sp.floor: floor,
    sp.ceiling: ceiling,
}


def _connected(kind: Any, conditions: list[Callable[[], Any]]) -> Any:
    found, failure = [], None
    for condition in conditions:
        try:
            found.append(condition())
        except (SymriskError, TypeError) as error:
            failure = error
    if failure is not None and kind.zero not in found:
        raise failure
    return kind(*found)


def substitute(expr: Basic, values: Mapping[Any, Any]) -> Any:
    """Put exact values for symbols, all at once, without expanding huge numbers."""
    done: dict[Basic, Any] = {key: S(value) for key, value in values.items()}

    def visit(part: Any) -> Any:
        if not isinstance(part, Basic):
            return part
        if part not in done:
            done[part] = rebuild(part)
        return done[part]

    def rebuild(part: Basic) -> Any:
        if isinstance(part, sp.Piecewise):  # a dead branch may not survive its substitution
            branches = []
            for value, condition in part.args:
                condition = visit(condition)
                if condition is not S.false:
                    branches.append((visit(value), condition))
                if condition is S.true:
                    break
            return sp.Piecewise(*branches) if branches else S.NaN
        if isinstance(part, sp.And | sp.Or):  # nor may a condition that another one overrules
            return _connected(part.func, [partial(visit, arg) for arg in part.args])
        bound = values.keys() & set(getattr(part, "bound_symbols", ()))
        if bound:
            free = {key: done[key] for key in values.keys() - (bound - part.free_symbols)}
            return part.subs(free, simultaneous=True)
        args = [visit(arg) for arg in part.args]
        if tuple(args) == part.args:  # by equality: `done` may hold a twin of an unchanged part
            return part
        if part.is_Relational and not (args[0] - args[1]).free_symbols:
            gap = args[0] - args[1]
            if gap.is_finite is not False and gap is not S.NaN:
                if isinstance(part, sp.Eq | sp.Ne) and gap.has(sp.I):
                    gap = sp.Abs(gap, evaluate=False)
                return part.func(oracle.sign(gap), 0)
        if isinstance(part, TrigonometricFunction | HyperbolicFunction):  # they factor it
            args = [with_long_roots_held(args[0])]
        return SAFE_CONSTRUCTORS.get(type(part), part.func)(*args)

    return visit(expr)
