"""From a user's call to a question: exact input, plain symbols and arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr, S
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from symrisk.core.domains import PROBABILITY, Domain, Ranged, stand_ins
from symrisk.core.ends import with_closed_ends
from symrisk.core.protocol import support_of
from symrisk.core.questions import HAZARD, PDF, Question
from symrisk.core.structure import ranges_of
from symrisk.errors import ParameterError, PrecisionError, UndefinedError, cause_of
from symrisk.numeric.backends.numpy_backend import without_noise
from symrisk.numeric.balls import to_float
from symrisk.numeric.cancellation import safe_for_evalf
from symrisk.numeric.estimates import marked, rests_on, unproved_steps
from symrisk.numeric.lambdify import FLOAT_TOLERANCE, array_function, as_float_array
from symrisk.numeric.refinement import rough
from symrisk.runtime.guard import guarded, is_array
from symrisk.symbolic.conditions import current_facts, fails, given, prune
from symrisk.symbolic.exact import exact, shown, without_floats
from symrisk.symbolic.held import substitute, with_long_roots_held
from symrisk.symbolic.special import NumberSlot
from symrisk.symbolic.tidy import rename

#: A value as the user gave it, its name in messages, and its range.
Argument = tuple[Any, str, Domain]

_ARRAY_SYMBOLS = sp.symbols("x y z", cls=NumberSlot, real=True)
_LEVEL = NumberSlot("p", positive=True)


def with_facts(work: Callable[..., Any], objects: Sequence[Any], ranged: Iterable[Ranged]) -> Any:
    """`work(*objects)`, with the constraints on their symbols taken as given.

    The constraints are those of each law or model among the objects, and `ranged`. Plain
    symbols are swapped for dummies that know their signs, and swapped back in the result.
    """
    if not any(getattr(item, "free_symbols", None) for item in objects):
        return work(*objects)
    ranged = [*ranged, *(pair for item in objects for pair in ranges_of(item))]
    names = stand_ins(ranged)
    facts = {fact for value, domain in ranged for fact in domain.facts(rename(value, names))}
    with given(*facts, *(rename(fact, names) for fact in current_facts())):
        result = work(*[rename(item, names) for item in objects])
    return rename(result, {new: old for old, new in names.items()})


def answer_of(work: Callable[..., Any], objects: Sequence[Any], ranged: Sequence[Ranged]) -> Any:
    """`with_facts`, for the user: with the ends of the ranges, and marked if it is not proved."""
    with unproved_steps() as reasons:
        answer = with_closed_ends(with_facts, work, objects, ranged)
    rests_on(*reasons)
    return marked(with_long_roots_held(safe_for_evalf(answer)), reasons)


def ask(question: Question, subject: Any, *arguments: Argument) -> Any:
    """Answer a user's question of a law or a model, for scalars and for arrays."""
    of_arrays = any(is_array(value) for value, _, _ in arguments)
    try:
        if of_arrays:
            return _ask_arrays(question, subject, arguments)
        ranged = [(domain.check(value, name), domain) for value, name, domain in arguments]
        values = [value for value, _ in ranged]
        answer = answer_of(question, [subject, *values], ranged)
    except PrecisionError as error:
        if error.value is None or of_arrays:
            raise
        # Its value is that of some inner quantity, and must not pass for the answer.
        raise PrecisionError(cause_of(error)) from None
    if answer is S.NaN:
        at = ", ".join(f"{a[1]} {shown(v)}" for a, v in zip(arguments, values, strict=True))
        raise UndefinedError(
            f"the {question.name} of {str(subject)[:200]} is undefined"
            f"{at and ' for ' + at}: {question.undefined or 'it has no value there'}"
        )
    return answer


@guarded
def assume(expr: Any, *conditions: Any) -> Expr:
    """Pick the branches of an answer that hold under the conditions.

    >>> import symrisk as sr
    >>> from sympy import symbols
    >>> a, b = symbols("a b", positive=True)
    >>> sr.Pareto(a, b).mean()
    Piecewise((b/(a - 1), a > 1), (oo, True))
    >>> sr.assume(sr.Pareto(a, b).mean(), a > 2)
    b/(a - 1)
    """
    expr = exact(expr, "the expression")
    for condition in conditions:
        if not isinstance(condition, bool | Boolean) or isinstance(condition, Expr):
            raise ParameterError(f"{condition!r} is not a condition; write one such as a > 1")
    facts = [without_floats(S(condition)) for condition in conditions]
    if fails(sp.And(*facts)):
        raise ParameterError(
            f"the conditions {', '.join(map(str, facts))} cannot hold; "
            "check the symbols' own assumptions, and write Eq(a, 1) for a == 1"
        )
    ends = [test for test in expr.atoms(sp.Eq) if test.lhs.is_Symbol and test.rhs.is_Rational]
    sides = sp.Tuple(*(side for fact in facts for r in fact.atoms(Relational) for side in r.args))
    # A condition such as t < -log(1 - p) has no meaning at p = 1, and so rules it out.
    facts += [~end for end in ends if substitute(sides, {end.lhs: end.rhs}).has(S.ComplexInfinity)]
    with given(*facts):
        return prune(expr)


def _checked_array(value: Any, name: str, domain: Domain) -> Any:
    array = as_float_array(value, name)
    if domain.real and np.iscomplexobj(array):
        raise ParameterError(f"{name} must be {domain.wording}, but the array is complex")
    if array.size and (domain.low.is_finite or domain.high.is_finite):
        for extreme in (np.fmin.reduce(array, axis=None), np.fmax.reduce(array, axis=None)):
            if not np.isnan(extreme):
                domain.check(extreme, f"an element of {name}")
    return array


def _ask_arrays(question: Question, subject: Any, arguments: Sequence[Argument]) -> Any:
    places = [index for index, argument in enumerate(arguments) if is_array(argument[0])]
    arrays = np.broadcast_arrays(*[_checked_array(*arguments[index]) for index in places])
    if len(arguments) == 1 and not subject.free_symbols and arrays[0].size:
        found = question.order.shortcut(subject, without_noise(arrays[0])[0])
        if found is not None and np.all(found[1] <= FLOAT_TOLERANCE * np.abs(found[0])):
            return found[0][()]

    def answer_at(values: Sequence[Any]) -> Expr:
        replaced = list(arguments)
        for index, value in zip(places, values, strict=True):
            replaced[index] = (value, *arguments[index][1:])
        try:
            return ask(question, subject, *replaced)
        except UndefinedError:
            return S.NaN

    def one_by_one(values: Sequence[Any]) -> Any:
        if any(np.isnan(value) for value in values):
            return np.nan
        expr = answer_at(values)
        return np.nan if expr is S.NaN else array_function(_ARRAY_SYMBOLS[:1], expr)(0.0)

    levels = [arguments[index][2] is PROBABILITY for index in places]
    symbols = tuple(_LEVEL if on else x for on, x in zip(levels, _ARRAY_SYMBOLS, strict=False))
    # One array given twice, as the times of a variance are, is one variable.
    given_ids = [id(arguments[index][0]) for index in places]
    expr = answer_at([symbols[given_ids.index(key)] for key in given_ids])
    if left := expr.free_symbols - set(symbols):
        raise ParameterError(
            "an array needs a model with numbers for its parameters, but it has the symbols "
            f"{', '.join(sorted(map(str, left)))}; give values with subs"
        )
    # The formula holds for finite real arguments, and for levels inside (0, 1).
    odd = np.zeros(arrays[0].shape, bool)
    for array, level in zip(arrays, levels, strict=True):
        odd |= ~((array > 0) & (array < 1)) if level else ~np.isfinite(array)
        if np.iscomplexobj(array):
            odd[...] = True
    f = array_function(symbols, expr)
    if odd.any():
        ordinary = f(*[array[~odd] for array in arrays]) if not odd.all() else np.empty(0)
        result = np.zeros(odd.shape, ordinary.dtype)
        result[~odd] = ordinary
    else:
        result = np.asarray(f(*arrays))
    if question in (PDF, HAZARD):  # at a singular end these are limits, which no formula takes
        odd |= np.isnan(result) & np.isin(
            arrays[0], [to_float(rough(e)) for e in support_of(subject)]
        )
    if not odd.any():
        return result
    points = list(zip(*[array[odd].tolist() for array in arrays], strict=True))
    known = {point: one_by_one(point) for point in set(points)}
    patches = np.array([known[point] for point in points])
    result = result.astype(np.result_type(patches, result))
    result[odd] = patches
    return result
