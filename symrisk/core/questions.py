"""A question that laws answer, its ordered routes, and the record of the routes taken."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from sympy import Expr, S

from symrisk.numeric.estimates import remembered
from symrisk.numeric.guard import guarded
from symrisk.numeric.precision import Ball, OutOfWork, check_work
from symrisk.symbolic.conditions import Facts, NoFormula, current_facts, given

F = TypeVar("F", bound=Callable[..., Any])

#: Ranks, in the order tried. Higher layers put special rules before the general ones.
SPECIAL, FORMULA, IDENTITY, GENERAL, OPEN = 10, 20, 30, 40, 90


@dataclass(frozen=True)
class Route:
    """One way to answer. Its function gives None where it does not apply."""

    name: str
    statement: str
    function: Callable[..., Any]
    rank: int


@dataclass(frozen=True)
class Step:
    """How one question was answered, with the questions asked on the way."""

    question: Question
    subject: Any
    args: tuple[Expr, ...]
    route: Route
    value: Expr
    parts: tuple[Step, ...]


_collector: ContextVar[list[Step] | None] = ContextVar("steps", default=None)


@contextmanager
def recording() -> Iterator[list[Step]]:
    """Collect the steps of the questions asked directly within the block."""
    steps: list[Step] = []
    token = _collector.set(steps)
    try:
        yield steps
    finally:
        _collector.reset(token)


def _no_frame(inner: Callable[..., Any], subject: Any, *args: Expr) -> Any:
    return inner(subject, *args)


_EDGE = Route("edge case", "the support, or a divergence, settles it", _no_frame, 0)


class Question:
    """A question, asked as `question(subject, *exact_arguments)`.

    The subject is a law or a model. The answer is nan where the quantity is undefined.
    `routes` give expressions; `methods` give balls, and `float_methods` arrays with their
    errors, for the open node that stands where no route has a formula.
    """

    def __init__(self, name: str, definition: str, undefined: str = "") -> None:
        self.name, self.definition, self.undefined = name, definition, undefined
        self.routes: list[Route] = []
        self.methods: list[Route] = []
        self.float_methods: list[Route] = []
        self._frame: Callable[..., Any] = _no_frame

    def __repr__(self) -> str:
        return f"<question {self.name}>"

    def frame(self, function: F) -> F:
        """Register `function(inner, subject, *args)`, which settles the edge cases.

        It calls `inner(subject, *args)` for the rest, so routes see ordinary arguments only.
        """
        self._frame = function
        return function

    @staticmethod
    def _adder(table: list[Route], name: str, statement: str, rank: int) -> Callable[[F], F]:
        def add(function: F) -> F:
            table.append(Route(name, statement, function, rank))
            table.sort(key=lambda route: route.rank)
            return function

        return add

    def route(self, name: str, statement: str, rank: int = IDENTITY) -> Callable[[F], F]:
        """Register `function(subject, *args)`, which gives an expression or None."""
        return self._adder(self.routes, name, statement, rank)

    def hook(self, attribute: str) -> None:
        """Register the subject's own formula, a method of that name, as a route."""
        self.route("own formula", "a stored formula, or the rule of the operation", FORMULA)(
            lambda subject, *args: getattr(subject, attribute)(*args)
        )

    def method(self, name: str, rank: int = GENERAL) -> Callable[[F], F]:
        """Register `function(subject, *exact numbers or balls)`, which gives a ball or None."""
        return self._adder(self.methods, name, "", rank)

    def float_method(self, name: str, rank: int = GENERAL) -> Callable[[F], F]:
        """Register `function(subject, *arrays)`, which gives values and errors, or None."""
        return self._adder(self.float_methods, name, "", rank)

    @guarded
    def __call__(self, subject: Any, *args: Any) -> Expr:
        args = tuple(S(arg) for arg in args)
        symbolic = subject.free_symbols or any(arg.free_symbols for arg in args)
        step = _answer(self, subject, args, current_facts() if symbolic else frozenset())
        steps = _collector.get()
        if steps is not None and not any(step is earlier for earlier in steps[-50:]):
            steps.append(step)
        return step.value

    def by(self, route: Route, subject: Any, *args: Expr) -> Step | None:
        """The answer by one route alone, or None if it does not apply."""
        used = []

        def inner(*inner_args: Any) -> Expr:
            used.append(True)
            value = route.function(*inner_args)
            if value is None:
                raise NoFormula
            return S(value)

        with recording() as parts:
            try:
                value = S(self._frame(inner, subject, *args))
            except NoFormula:
                return None
        return Step(self, subject, args, route if used else _EDGE, value, tuple(parts))

    def ball(self, subject: Any, *inputs: Any) -> Ball:
        """The value at the working precision, by the first numerical method that applies."""
        for method in self.methods:
            value = method.function(subject, *inputs)
            if value is not None:
                return value
        raise OutOfWork(f"no numerical method gives the {self.name} of {str(subject)[:200]}")

    def floats(self, subject: Any, *arrays: Any) -> tuple[Any, Any] | None:
        """Values and absolute errors in doubles, or None to go point by point in Arb."""
        answers = (method.function(subject, *arrays) for method in self.float_methods)
        return next((answer for answer in answers if answer is not None), None)


@remembered(8192)
def _answer(question: Question, subject: Any, args: tuple[Expr, ...], facts: Facts) -> Step:
    with given(*facts, alone=True):
        for route in question.routes:
            check_work()
            step = question.by(route, subject, *args)
            if step is not None:
                return step
    raise AssertionError(f"{question} has no route that always applies")


CDF = Question("cdf", "F(x) = P(X <= x)")
SF = Question("sf", "S(x) = P(X > x)")
PDF = Question("pdf", "f(x) = F'(x), the density of the continuous part")
PMF = Question("pmf", "P(X = x)")
HAZARD = Question(
    "hazard",
    "h(x) = f(x)/S(x), or P(X = x)/P(X >= x) for a discrete law",
    "no probability lies beyond that point",
)
CUMULATIVE_HAZARD = Question("cumulative hazard", "H(x) = -log S(x)")

_BOTH_TAILS = "it diverges in both tails, or takes a fractional power of negative values"
MOMENT = Question("moment", "E[X^k]", _BOTH_TAILS)
CUMULANT = Question("cumulant", "the k-th derivative of log E[exp(tX)] at 0", _BOTH_TAILS)
CENTRAL_MOMENT = Question("central moment", "E[(X - E[X])^k]", _BOTH_TAILS)
FACTORIAL_MOMENT = Question("factorial moment", "E[X(X - 1)...(X - k + 1)]", _BOTH_TAILS)
STD = Question("standard deviation", "sqrt(Var[X])", _BOTH_TAILS)
CV = Question("coefficient of variation", "sqrt(Var[X])/E[X]", "the mean is 0 or not finite")
STANDARD_MOMENT = Question(
    "standardised moment", "E[(X - E[X])^k]/Var[X]^(k/2)", "the variance is 0 or not finite"
)
EXPECTATION = Question("expectation", "E[g(X)]", "it diverges to both signs")

UPPER_MOMENT = Question("upper partial moment", "E[X^k; X > x]", _BOTH_TAILS)
LOWER_MOMENT = Question("lower partial moment", "E[X^k; X <= x]", _BOTH_TAILS)
PARTIAL_MOMENT = Question("partial moment", "E[X^k; a < X <= b]", _BOTH_TAILS)
STOP_LOSS = Question("stop-loss", "E[max(X - d, 0)^k]")
LIMITED_MOMENT = Question("limited moment", "E[min(X, u)^k]", _BOTH_TAILS)
MEAN_EXCESS = Question(
    "mean excess", "E[(X - d)^k | X > d]", "no probability lies above that point"
)

QUANTILE = Question("VaR", "VaR_p = inf{x: F(x) >= p}")
RIGHT_QUANTILE = Question("right quantile", "inf{x: F(x) > p}")
TVAR = Question("TVaR", "TVaR_p = the mean of VaR_u over p < u < 1", _BOTH_TAILS)
CTE = Question(
    "CTE", "CTE_p = E[X | X > VaR_p]", "no probability lies above the VaR; TVaR is defined there"
)
LTVAR = Question("LTVaR", "LTVaR_p = the mean of VaR_u over 0 < u < p", _BOTH_TAILS)

_OUTSIDE = "the argument is outside the region where it converges"
LAPLACE = Question("Laplace transform", "L(s) = E[exp(-sX)]", _OUTSIDE)
MGF = Question("mgf", "M(t) = E[exp(tX)]", _OUTSIDE)
PGF = Question("pgf", "P(z) = E[z^X]", _OUTSIDE)
CF = Question("characteristic function", "E[exp(itX)]")


def _passed_on(question: Question) -> Callable[..., Expr | None]:
    return lambda law, *args: None if law._equivalent is None else question(law._equivalent, *args)


for _question in (
    *(CDF, SF, PDF, PMF, UPPER_MOMENT, LOWER_MOMENT, STOP_LOSS, LIMITED_MOMENT),
    *(QUANTILE, RIGHT_QUANTILE, TVAR, EXPECTATION),
):
    _question.route("equivalent law", "the law has a simpler form", SPECIAL)(_passed_on(_question))
