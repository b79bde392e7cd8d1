"""A typed formula as a function of arrays. It notes where it may have a kink or a bump."""

import math
import operator
from fractions import Fraction

import numpy as np
from scipy import special


class Formula:
    __array_ufunc__ = None

    def __init__(self, function, marks=(), line=None):
        self.function, self.marks, self.line = function, frozenset(marks), line

    def __call__(self, points):
        return self.function(points) + np.zeros(np.shape(points))

    def slope(self, points):
        """The derivative by a complex step, which subtracts nothing."""
        step = 1e-20 * np.abs(points) + 1e-200
        return self(points + 1j * step).imag / step

    def __neg__(self):
        return -1 * self

    def __lt__(self, other):
        return _apply(lambda gap: np.real(gap) < 0, self - other)

    def __le__(self, other):
        return _apply(lambda gap: np.real(gap) <= 0, self - other)

    def __gt__(self, other):
        return -self < -other

    def __ge__(self, other):
        return -self <= -other


def formula(item):
    return item if isinstance(item, Formula) else Formula(lambda _: item, line=(0, item))


def _apply(function, *items, line=None):
    if not any(isinstance(item, Formula) for item in items):
        return float(function(*items))
    parts = [formula(item) for item in items]
    marks = {mark for part in parts for mark in part.marks}
    if line is None:  # where a line that enters a curve is 0, the curve may do anything
        marks |= {-p.line[1] / p.line[0] for p in parts if p.line and p.line[0]}
    return Formula(lambda points: function(*(p.function(points) for p in parts)), marks, line)


def _arithmetic(operation, left, right):
    first, second, line = formula(left).line, formula(right).line, None
    if first and second:
        if operation in (operator.add, operator.sub):
            line = tuple(map(operation, first, second))
        elif operation in (operator.mul, operator.truediv) and second[0] == 0:
            line = tuple(operation(term, second[1]) for term in first)
        elif operation is operator.mul and first[0] == 0:
            line = tuple(term * first[1] for term in second)
    return _apply(operation, left, right, line=line)


for _name in ("add", "sub", "mul", "truediv", "pow"):
    _do = getattr(operator, _name)
    setattr(Formula, f"__{_name}__", lambda self, other, do=_do: _arithmetic(do, self, other))
    setattr(Formula, f"__r{_name}__", lambda self, other, do=_do: _arithmetic(do, other, self))

x = y = t = k = p = s = z = Formula(lambda points: points, line=(1, 0))
pi, oo, E = math.pi, math.inf, math.e


def _lifted(function):
    return lambda *items: _apply(function, *items)


exp, log, sqrt, sin, cos = map(_lifted, (np.exp, np.log, np.sqrt, np.sin, np.cos))
tanh, erf, gamma, binomial = map(_lifted, (np.tanh, special.erf, special.gamma, special.binom))
factorial = _lifted(lambda n: special.gamma(n + 1))
Abs = _lifted(lambda value: np.where(np.real(value) < 0, -value, value))


def R(number, denominator=1):
    return float(Fraction(number) / denominator)


def Piecewise(*pieces):
    value = 0.0
    for piece, condition in reversed(pieces):
        value = piece if condition is True else _apply(np.where, condition, piece, value)
    return value


def Min(first, second):
    return Piecewise((first, formula(first) < second), (second, True))


def Max(first, second):
    return Piecewise((first, formula(first) > second), (second, True))


def expand(item):
    return item


factor = expand
