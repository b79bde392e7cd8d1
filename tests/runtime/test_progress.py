"""The line that a long computation shows on a terminal."""

import io
import re
import sys

import pytest

import symrisk as sr
from symrisk.runtime import progress
from symrisk.runtime.guard import under_guard
from symrisk.runtime.work import check_work, note


class Terminal(io.StringIO):
    def isatty(self):
        return True


def written(monkeypatch, stream, work, quiet=0.0):
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet)
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    work()
    return stream.getvalue()


def var():
    return sr.evaluate(sr.compound(sr.Poisson(3), sr.LogNormal(0, 0.7)).VaR(0.9))


def test_the_line_has_the_time_and_the_method_and_is_erased_after_a_failure(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("symrisk.runtime.work.cpu_seconds", lambda: clock[0])

    def slow():
        for clock[0], method in ((1, "too early"), (3, "a long name"), (3.1, "too soon"), (5, "b")):
            note(method, certified=True)
            check_work()
        raise sr.LimitError("no")

    def work():
        monkeypatch.setattr("symrisk.runtime.guard.watched", lambda work, end: work())
        with pytest.raises(sr.LimitError):
            under_guard(slow)

    first, second = "symrisk: 3 of 40 s, a long name", "symrisk: 5 of 40 s, b"
    lines = written(monkeypatch, Terminal(), work, quiet=2).split("\r")
    assert lines == ["", first, second.ljust(len(first)), " " * len(second), ""]


def test_an_evaluation_shows_it_on_a_terminal_only(monkeypatch):
    assert re.fullmatch(r"((\rsymrisk: [^\r\n]+)+\r +\r)+", written(monkeypatch, Terminal(), var))
    assert written(monkeypatch, io.StringIO(), lambda: sr.Gamma(7, rate=3).TVaR(0.9)) == ""
