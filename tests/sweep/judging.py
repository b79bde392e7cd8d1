"""The verdict on each query of a seed: right, refused, wrong, hung or crashed."""

import inspect
import random
import re
import signal
import time
import traceback
from dataclasses import dataclass
from functools import partial

import mpmath
import sympy as sp

import symrisk as sr
from symrisk.runtime.work import new_ledger
from tests.sweep import oracle, topics, typed
from tests.sweep.consistency import DIGITS, REFUSALS, Wrong, case_of, consistent_value, number_of
from tests.sweep.drawing import ARGUMENT, PARAMETERS, Draw
from tests.sweep.models import Models

#: Each kind's maker of models, and its share of the seeds.
KINDS = {
    "nested": (None, 20),
    "formula": (typed.formulas, 24),
    "pmf-pgf": (typed.counts, 4),
    "quantile": (typed.quantiles, 2),
    "laplace": (typed.transforms, 2),
    "transform": (typed.images, 6),
    "expect": (typed.expectations, 6),
    "money": (topics.money, 6),
    "measure": (topics.measures, 6),
    "order": (topics.orders, 4),
    "ruin": (topics.ruin, 6),
    "horizon": (topics.horizon, 4),
    "process": (topics.processes, 6),
    "vector": (topics.vectors, 4),
}
#: The oracle works in doubles, so its 0 cannot be told from anything below this.
UNSEEN = 1e-16
ORACLE_ROUNDING = 1e-11  # relative, beyond the error that the oracle states
FAULTS = ("wrong", "hung", "crashed")
FUNCTIONS = "exp log sqrt sin cos tanh gamma factorial binomial Abs Min Max Piecewise expand factor"
#: What the text of a query may use.
NAMES = {
    "sr": sr,
    "R": sp.Rational,
    **{name: getattr(sp, name) for name in [*FUNCTIONS.split(), "pi", "E", "oo"]},
    **{name: sp.Symbol(name) for name in "xkpszw"},
    **{name: sp.Symbol(name, positive=True) for name in PARAMETERS + ARGUMENT},
}
#: The end of the work limit stops symrisk's own loops. This message is that of a stop by force.
FORCED_STOP = "SymPy would take too long"
#: A builder may decline symbols whose order decides the shape of the law.
NEEDS_NUMBERS = "give them numbers"
#: The sweep also runs on releases whose `evaluate` takes no values.
TAKES_VALUES = "at" in inspect.signature(sr.evaluate).parameters


@dataclass(frozen=True)
class Limits:
    """CPU seconds: the work limit of one query, and the time that counts as a hang."""

    seconds: float = 10
    hang: float = 25


@dataclass
class Row:
    text: str
    verdict: str = "right"
    judged: bool = False
    note: str = ""
    seconds: float = 0.0
    #: Of a number that was evaluated: whether it is certified, and its method.
    certified: bool | None = None
    method: str = ""


class Hung(BaseException):
    pass


def kind_of(seed):
    return random.Random(f"kind {seed}").choices(list(KINDS), [n for _, n in KINDS.values()])[0]


def _alarm(*_):
    raise Hung


def _place(error):
    frames = [f for f in traceback.extract_tb(error.__traceback__) if "/symrisk/" in f.filename]
    frames = [f for f in frames if not f.filename.endswith(("guard.py", "watchdog.py"))]
    if not frames:
        return "SymPy's own code"
    return " < ".join(f"{f.filename.split('/')[-1]}:{f.name}:{f.lineno}" for f in frames[:-7:-1])


def verdict_on(error, truth):
    """What an exception means. Every model is valid, so none may be denied an answer."""
    words = f"{type(error).__name__}: {str(error)[:250]}"
    if isinstance(error, Wrong):
        return "wrong", str(error)
    if isinstance(error, Hung) or FORCED_STOP in str(error):
        stop = error if isinstance(error, Hung) else error.__cause__ or error.__context__ or error
        return "hung", f"in {_place(stop)}"
    if type(error) is sr.SymriskError or not isinstance(error, sr.SymriskError):
        return "crashed", f"{words} at {_place(error.__cause__ or error)}"
    if (
        isinstance(error, REFUSALS)
        or NEEDS_NUMBERS in words
        or truth is None
        or not mpmath.isfinite(truth.value)
    ):
        return "refused", words
    return "wrong", f"{words}, but the oracle gives {truth.value:.12g}"


def compare(result, truth):
    """Whether the oracle confirms the value. It raises if the value is wrong or in doubt."""
    value = number_of(result)
    if truth is None:
        if mpmath.isnan(value):
            raise sr.UndefinedError("it is undefined, which the oracle cannot confirm")
        return False
    if truth.value == 0 and 0 < abs(value) < UNSEEN:
        return False
    if mpmath.isfinite(truth.value):
        allowed = truth.error + abs(truth.value) * 10.0 ** (1 - DIGITS)
        if isinstance(result, sr.Result) and result.certified:  # its ball must hold the truth
            rounding = abs(truth.value) * ORACLE_ROUNDING + 10 * UNSEEN
            allowed = min(allowed, truth.error + result.error + rounding)
        right = abs(value - truth.value) <= allowed
    else:
        right = value == truth.value or (mpmath.isnan(value) and mpmath.isnan(truth.value))
    if not right:
        shown = mpmath.nstr(value, 12)
        raise Wrong(f"symrisk gives {shown}, the oracle {truth.value:.12g} +- {truth.error:.1g}")
    return True


def attempt(text, work, limits, truth=None):
    """The row of a piece of work, and its result."""
    row, result, start = Row(text), None, time.process_time()
    before = signal.signal(signal.SIGVTALRM, _alarm)
    try:
        try:
            signal.setitimer(signal.ITIMER_VIRTUAL, limits.hang, 1)
            result = work()
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    except (Exception, Hung) as error:
        row.verdict, row.note = verdict_on(error, truth)
    signal.signal(signal.SIGVTALRM, before)
    row.seconds = time.process_time() - start
    if row.seconds > limits.hang and row.verdict not in FAULTS:  # the alarm was swallowed
        row.verdict = "hung"
    return row, result


def judge(text, work, limits, truth):
    def judged():
        result = work()
        return result, compare(result, truth)

    row, found = attempt(text, judged, limits, truth)
    result, row.judged = found or (None, False)
    if isinstance(result, sr.Result):
        row.certified, row.method = result.certified, result.method
    return row


def truth_or_none(text, at=None):
    try:
        return oracle.truth_of(text, {name: float(value) for name, value in (at or {}).items()})
    except oracle.Abstain:
        return None


def substituted(text, at, by_evaluate=False):
    values = ", ".join(f"{name}: R('{value}')" for name, value in at.items())
    if at and by_evaluate:
        return f"sr.evaluate({text}, {DIGITS}, at={{{values}}})"
    return f"({text}).subs({{{values}}})" if at else text


def with_model(question, model):
    return re.sub(r"\bX\b", lambda _: model, question)


def run(text, limits, **more):
    with new_ledger(limits.seconds):
        return eval(text, {**NAMES, **more})


def value_of(text, limits, model):
    with new_ledger(limits.seconds):
        try:
            answer = run(text, limits, X=model)
            if hasattr(answer, "proved"):
                return mpmath.mpf(bool(answer))
            return answer if isinstance(answer, sr.Result) else sr.evaluate(answer, DIGITS)
        except sr.UndefinedError:
            return mpmath.nan


def typed_rows(model, limits, announce):
    used = {
        name: value for name, value in model.at.items() if re.search(rf"\b{name}\b", model.text)
    }
    by_evaluate = model.by_evaluate and TAKES_VALUES
    early = used if model.early else {}
    text, truths = substituted(model.text, early), []
    for question, own in model.questions:
        truth = truth_or_none(with_model(question, model.twin or model.text), model.at | own)
        if question in model.known:
            truth = oracle.Truth(float(model.known[question]), 0.0)
        truths.append(truth)
    announce(text)
    finite = next((truth for truth in truths if truth and mpmath.isfinite(truth.value)), None)
    building, built = attempt(text, partial(run, text, limits), limits, finite)
    if building.verdict != "right":
        yield building
        return
    for (question, own), truth in zip(model.questions, truths, strict=True):
        whole = with_model(question, text)
        late = {
            name: value
            for name, value in (model.at | own).items()
            if re.search(rf"\b{name}\b", question if early else whole)
        }
        announce(whole := substituted(whole, late, by_evaluate))
        work = partial(value_of, substituted(question, late, by_evaluate), limits, built)
        row = judge(whole, work, limits, truth)
        row.seconds, building.seconds = row.seconds + building.seconds, 0
        yield row


def nested_rows(seed, limits, announce):
    models = Models(seed)
    announce("building")
    building, found = attempt("", partial(case_of, models, limits.seconds), limits)
    if building.verdict != "right":
        building.text = models.text
        yield building
        return
    case, queries = found
    for question, argument in queries:
        announce(text := f"{case.text}.{question.format(x=argument)}")
        # Doubles can hold neither extreme parameters nor the far tail that decides an mgf.
        blind = models.extreme or re.search(r"mgf|pgf\(2|side=", question.format(x=argument))
        truth = None if blind else truth_or_none(text)
        work = partial(consistent_value, case, question, argument, limits.seconds, bool(truth))
        yield judge(text, work, limits, truth)


def rows_of(seed, limits, announce=lambda text: None):
    """A row for each query, or one for a model that cannot be built."""
    make = KINDS[kind_of(seed)][0]
    if make is None:
        return nested_rows(seed, limits, announce)
    return typed_rows(make(Draw(seed)), limits, announce)
