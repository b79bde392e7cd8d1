"""Helpers for benchmarks: CPU time with cold caches, here or in a peer's own process."""

import gc
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import mpmath
from sympy.core.cache import clear_cache

from symrisk.numeric import node


def clear_caches():
    """Forget all that SymPy and symrisk remember."""
    clear_cache()
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "symrisk":
            for value in list(vars(module).values()):
                if hasattr(value, "cache_clear") and not isinstance(value, type):
                    value.cache_clear()
    node._best.clear()
    gc.collect()


def seconds(work, repeats=3):
    """The least CPU time of `work()`, with cold caches. It should build its own model."""
    times = []
    for _ in range(repeats):
        clear_caches()
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def in_turns(measures, turns):
    """The least of each `measure()`, taken in turns, since a shared machine's speed drifts."""
    rounds = [[measure() for measure in measures] for _ in range(turns)]
    return [None if None in times else min(times) for times in zip(*rounds, strict=True)]


def _last_line(command):
    if shutil.which(command[0]) is None:
        return None
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        reason = done.stderr.strip().rpartition("\n")[2]
        print(f"a run was skipped: {reason}", file=sys.stderr)
        return None
    return done.stdout.strip().rpartition("\n")[2]


def _number(line):
    return None if line is None else float(line.split()[-1])


def peak_megabytes():
    """This process's greatest memory. On Linux, getrusage would count its parent's too."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def from_r(code):
    """The last number that R code prints, or None if R or a package is missing."""
    return _number(_last_line(["Rscript", "-e", code]))


def printed_by_python(code, peer=True):
    """The last line that Python code prints in a new process, or None if it fails.

    A peer runs in the interpreter that SYMRISK_PEER_PYTHON names, if that is set.
    """
    python = os.environ.get("SYMRISK_PEER_PYTHON", sys.executable) if peer else sys.executable
    return _last_line([python, "-c", code])


def from_python(code, peer=True):
    """The last number that Python code prints in a new process, or None if it fails."""
    return _number(printed_by_python(code, peer))


_MPMATH = """
import time
import mpmath as mp
assert mp.libmp.BACKEND == "gmpy", "mpmath is timed only with gmpy2, which is not installed"
mp.mp.dps = {digits}
{code}
times = []
for _ in range({repeats}):
    start = time.process_time()
    values = work()
    times.append(time.process_time() - start)
for value, ours in zip(values, {expected}, strict=True):
    if abs(value / mp.mpf(ours) - 1) > {tolerance}:
        print(value, "is not", ours)
        break
else:
    print("agrees", min(times))
"""


def from_mpmath(code, expected, digits, tolerance, repeats=3):
    """The least CPU time of the `work()` that the code defines, in mpmath with gmpy2.

    It must give the expected list of numbers, to a relative tolerance.
    """
    texts = [mpmath.nstr(value, digits + 5) for value in expected]
    line = printed_by_python(
        _MPMATH.format(
            code=code, expected=texts, digits=digits, tolerance=tolerance, repeats=repeats
        )
    )
    assert line is None or line.startswith("agrees"), line
    return _number(line)


_AGGREGATE = """
import time
import numpy as np
from aggregate import build
times = []
for turn in range(3):
    start = time.process_time()
    model = build(f"agg A{{turn}} {program}")
    value = {question}
    times.append(time.process_time() - start)
    assert abs(value / {expected!r} - 1) < {tolerance}, value
print(min(times))
"""


def from_aggregate(program, question, expected, tolerance):
    """The least CPU time for `aggregate` to build a `model` on its default grid, and answer."""
    return from_python(
        _AGGREGATE.format(
            program=program, question=question, expected=expected, tolerance=tolerance
        )
    )
