"""Questions, the ways to answer them, and the record of the way that was taken.

A `Question` has an `Order`: first its edge cases, then `Route`s that give an expression. The last
route is often an open node, whose value comes from the first `Method` that applies. The orders of
the questions that laws answer stand together in `symrisk/routes.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from sympy import Expr, S

from symrisk.core.protocol import equivalent_of
from symrisk.numeric.balls import Ball
from symrisk.numeric.estimates import remembered
from symrisk.runtime.caching import cached_property
from symrisk.runtime.guard import guarded, load
from symrisk.runtime.work import OutOfWork, check_work
from symrisk.symbolic.conditions import Facts, NoFormula, current_facts, given

if TYPE_CHECKING:
    from symrisk.core.distribution import Distribution

T = TypeVar("T")

#: `inner(subject, *args)`, by which the edge cases hand the ordinary ones to a route.
Inner = Callable[..., Expr]
#: `function(subject, *exact numbers or balls)` gives a ball, or None where it does not apply.
BallWay = Callable[..., Ball | None]
#: An array of values, and one of their absolute errors.
WithErrors = tuple[Any, Any]
#: `function(subject, *arrays)` gives those, or None.
FloatWay = Callable[..., WithErrors | None]


class Patchy(NamedTuple):
    """Doubles that may be poor over whole stretches, which are then better interpolated."""

    values: Any
    errors: Any


class Kind(Enum):
    """What a derivation must know of a route."""

    EDGE = auto()  # the support or a divergence settled it
    STORED = auto()  # the subject's own formula
    EQUIVALENT = auto()  # the same question, of a simpler law
    RULE = auto()
    OPEN = auto()  # it always applies, and leaves the work to the methods


@dataclass(frozen=True, eq=False)
class Route:
    """One way to an expression: `route(subject, *exact arguments)`, which may give None."""

    name: str
    statement: str
    function: Callable[..., Expr | None]
    kind: Kind = Kind.RULE

    def __call__(self, subject: Any, *args: Expr) -> Expr | None:
        return self.function(subject, *args)


@dataclass(frozen=True, eq=False)
class Method:
    """One numerical method, with its function for each question that it answers.

    It `passes_on` if it only hands the work to other methods, and so is no second opinion.
    """

    name: str
    balls: Mapping[Question, BallWay] = field(default_factory=dict)
    floats: Mapping[Question, FloatWay] = field(default_factory=dict)
    passes_on: bool = False


#: In an order, these stand for the law's own `_routes` and `_methods`.
OWN_ROUTES = Route("the law's own routes", "", lambda law, *args: None)
OWN_METHODS = Method("the law's own methods")


@dataclass(frozen=True)
class Order:
    """What is tried for a question, first to last.

    `edges(inner, subject, *args)` settles the edge cases and calls `inner` for the rest, so that
    routes see ordinary arguments only. A `shortcut` may answer an array with no formula derived,
    where deriving it would take longer than the numbers do.
    """

    routes: Sequence[Route]
    methods: Sequence[Method] = ()
    edges: Callable[..., Expr] = lambda inner, subject, *args: inner(subject, *args)
    shortcut: FloatWay = lambda subject, *arrays: None


def route(
    name: str, statement: str, kind: Kind = Kind.RULE
) -> Callable[[Callable[..., Any]], Route]:
    """Make a function a `Route`. The statement is the rule as `explain` words it."""
    return lambda function: Route(name, statement, function, kind)


def stored(hook: str, statement: str = "a stored formula, or the rule of the operation") -> Route:
    """The route to the subject's own formula, which is its method of that name."""
    return Route(
        "own formula", statement, lambda subject, *args: getattr(subject, hook)(*args), Kind.STORED
    )


def of_equivalent(question: Question) -> Route:
    """The route that puts the same question to the simpler form of a law."""

    def ask(law: Distribution, *args: Expr) -> Expr | None:
        return None if equivalent_of(law) is None else question(equivalent_of(law), *args)

    return Route("equivalent law", "the law has a simpler form", ask, Kind.EQUIVALENT)


def method(name: str, question: Question, passes_on: bool = False) -> Callable[[BallWay], Method]:
    """Make a function a `Method` for one question."""
    return lambda function: Method(name, {question: function}, passes_on=passes_on)


def for_each(
    questions: Iterable[Question], function: Callable[..., T]
) -> dict[Question, Callable[..., T]]:
    """A method's functions, from one that takes the question as its first argument."""
    return {question: partial(function, question) for question in questions}


@dataclass(frozen=True)
class Step:
    """How one question was answered, with the questions asked on the way."""

    question: Question
    subject: Any
    args: tuple[Expr, ...]
    route: Route
    value: Expr
    parts: tuple[Step, ...]

    @property
    def is_edge_case(self) -> bool:
        return self.route.kind is Kind.EDGE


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


_EDGE = Route("edge case", "the support, or a divergence, settles it", lambda *_: None, Kind.EDGE)


class Question:
    """A question, asked as `question(subject, *exact_arguments)`.

    The subject is a law or a model. The answer is nan where the quantity is undefined, for the
    reason `undefined`. `order` names the module whose `ORDERS` has its `Order`: routes ask
    questions themselves, so they cannot be listed before the questions exist.
    """

    def __init__(self, name: str, definition: str, undefined: str = "", *, order: str) -> None:
        self.name, self.definition, self.undefined = name, definition, undefined
        self._home = order

    def __repr__(self) -> str:
        return f"<question {self.name}>"

    @cached_property
    def order(self) -> Order:
        return load(self._home).ORDERS[self]

    def routes(self, subject: Any) -> Iterator[Route]:
        """The routes that are tried for this subject."""
        for listed in self.order.routes:
            yield from subject._routes(self) if listed is OWN_ROUTES else (listed,)

    def methods(self, subject: Any) -> Iterator[Method]:
        """The methods that are tried for this subject."""
        for listed in self.order.methods:
            yield from subject._methods() if listed is OWN_METHODS else (listed,)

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
                value = S(self.order.edges(inner, subject, *args))
            except NoFormula:
                return None
        return Step(self, subject, args, route if used else _EDGE, value, tuple(parts))

    def ball(self, subject: Any, *inputs: Any) -> Ball:
        """The value at the working precision, by the first numerical method that applies."""
        for method in self.methods(subject):
            value = method.balls[self](subject, *inputs) if self in method.balls else None
            if value is not None:
                return value
        raise OutOfWork(f"no numerical method gives the {self.name} of {str(subject)[:200]}")

    def floats(self, subject: Any, *arrays: Any) -> tuple[Any, Any] | None:
        """Values and absolute errors in doubles, or None to go point by point in Arb."""
        ways = (method.floats[self] for method in self.methods(subject) if self in method.floats)
        answers = (way(subject, *arrays) for way in ways)
        return next((answer for answer in answers if answer is not None), None)


@remembered(8192)
def _answer(question: Question, subject: Any, args: tuple[Expr, ...], facts: Facts) -> Step:
    with given(*facts, alone=True):
        for route in question.routes(subject):
            check_work()
            step = question.by(route, subject, *args)
            if step is not None:
                return step
    raise AssertionError(f"{question} has no route that always applies")


_of_a_law = partial(Question, order="symrisk.routes")

CDF = _of_a_law("cdf", "F(x) = P(X <= x)")
SF = _of_a_law("sf", "S(x) = P(X > x)")
PDF = _of_a_law("pdf", "f(x) = F'(x), the density of the continuous part")
PMF = _of_a_law("pmf", "P(X = x)")
HAZARD = _of_a_law(
    "hazard",
    "h(x) = f(x)/S(x), or P(X = x)/P(X >= x) for a discrete law",
    "no probability lies beyond that point",
)
CUMULATIVE_HAZARD = _of_a_law("cumulative hazard", "H(x) = -log S(x)")

_BOTH_TAILS = "it diverges in both tails, or takes a fractional power of negative values"
MOMENT = _of_a_law("moment", "E[X^k]", _BOTH_TAILS)
CUMULANT = _of_a_law("cumulant", "the k-th derivative of log E[exp(tX)] at 0", _BOTH_TAILS)
CENTRAL_MOMENT = _of_a_law("central moment", "E[(X - E[X])^k]", _BOTH_TAILS)
FACTORIAL_MOMENT = _of_a_law("factorial moment", "E[X(X - 1)...(X - k + 1)]", _BOTH_TAILS)
STD = _of_a_law("standard deviation", "sqrt(Var[X])", _BOTH_TAILS)
CV = _of_a_law("coefficient of variation", "sqrt(Var[X])/E[X]", "the mean is 0 or not finite")
STANDARD_MOMENT = _of_a_law(
    "standardised moment", "E[(X - E[X])^k]/Var[X]^(k/2)", "the variance is 0 or not finite"
)
EXPECTATION = _of_a_law("expectation", "E[g(X)]", "it diverges to both signs")

UPPER_MOMENT = _of_a_law("upper partial moment", "E[X^k; X > x]", _BOTH_TAILS)
LOWER_MOMENT = _of_a_law("lower partial moment", "E[X^k; X <= x]", _BOTH_TAILS)
PARTIAL_MOMENT = _of_a_law("partial moment", "E[X^k; a < X <= b]", _BOTH_TAILS)
STOP_LOSS = _of_a_law("stop-loss", "E[max(X - d, 0)^k]")
LIMITED_MOMENT = _of_a_law("limited moment", "E[min(X, u)^k]", _BOTH_TAILS)
MEAN_EXCESS = _of_a_law(
    "mean excess", "E[(X - d)^k | X > d]", "no probability lies above that point"
)

QUANTILE = _of_a_law("VaR", "VaR_p = inf{x: F(x) >= p}")
RIGHT_QUANTILE = _of_a_law("right quantile", "inf{x: F(x) > p}")
TVAR = _of_a_law("TVaR", "TVaR_p = the mean of VaR_u over p < u < 1", _BOTH_TAILS)
CTE = _of_a_law(
    "CTE", "CTE_p = E[X | X > VaR_p]", "no probability lies above the VaR; TVaR is defined there"
)
LTVAR = _of_a_law("LTVaR", "LTVaR_p = the mean of VaR_u over 0 < u < p", _BOTH_TAILS)

_OUTSIDE = "the argument is outside the region where it converges"
LAPLACE = _of_a_law("Laplace transform", "L(s) = E[exp(-sX)]", _OUTSIDE)
MGF = _of_a_law("mgf", "M(t) = E[exp(tX)]", _OUTSIDE)
PGF = _of_a_law("pgf", "P(z) = E[z^X]", _OUTSIDE)
CF = _of_a_law("characteristic function", "E[exp(itX)]")


#: The questions at a point, which most methods answer alike.
AT_A_POINT = (CDF, SF, PDF, STOP_LOSS, LIMITED_MOMENT)
