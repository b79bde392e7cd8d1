"""The sweep for wrong digits: `python -m tests.sweep --queries 5000`. It needs `fork`."""

import argparse
import multiprocessing
import signal
import time
import traceback
from collections import Counter

import scipy.special  # noqa: F401  (so that no child pays for it)

from symrisk.numeric.precision import new_ledger
from tests.sweep.judging import QUERIES_PER_MODEL, REFUSALS, Wrong, cases_of, judge


class Hung(BaseException):
    pass


def _alarm(*_):
    raise Hung


def verdict_of(work, seconds, hang):
    signal.signal(signal.SIGVTALRM, _alarm)
    signal.setitimer(signal.ITIMER_VIRTUAL, hang)
    try:
        with new_ledger(seconds):
            return "right", work()
    except Wrong as error:
        return "wrong", str(error)
    except REFUSALS as error:
        return "refused", str(error)[-160:]
    except Hung as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if "/symrisk/" in f.filename]
        return "hung", " < ".join(f"{f.name}:{f.lineno}" for f in frames[:-14:-1])
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if "/symrisk/" in f.filename]
        where = " < ".join(f"{f.name}:{f.lineno}" for f in frames[:-9:-1])
        return "crashed", f"{type(error).__name__}: {str(error)[:150]} at {where}"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def run_model(task):
    seed, seconds, hang = task
    cases, rows, text = cases_of(seed), [], "building"
    for turn in range(QUERIES_PER_MODEL + 1):
        verdict, found = verdict_of(lambda: next(cases), seconds, hang)
        if verdict != "right":
            return [*rows, (verdict, seed, text, found, 0.0)]
        if turn == 0:
            text = found
            continue
        start = time.process_time()
        verdict, note = verdict_of(lambda found=found: judge(*found), seconds, hang)
        query = f"{text}.{found[1].format(x=found[2])}"
        rows.append((verdict, seed, query, note, time.process_time() - start))
    return rows


def finished(pool, seeds, seconds, hang):
    """The rows of each model. No signal stops a call into C, so a silent worker counts as hung."""
    results = pool.imap_unordered(run_model, [(seed, seconds, hang) for seed in seeds])
    waiting = set(seeds)
    while waiting:
        try:
            rows = results.next(timeout=(QUERIES_PER_MODEL + 1) * hang)
        except multiprocessing.TimeoutError:
            yield [("hung", seed, "the model", "its worker is stuck", 0.0) for seed in waiting]
            return
        waiting.discard(rows[0][1])
        yield rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queries", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0, help="of the first model")
    parser.add_argument("--seeds", type=int, nargs="*", help="run only these models")
    parser.add_argument("--workers", type=int, default=None)
    parser.add_argument("--seconds", type=float, default=40, help="the work limit of one query")
    parser.add_argument("--hang", type=float, default=120, help="CPU seconds that count as a hang")
    parser.add_argument("--slow", type=float, default=60, help="list queries that take longer")
    parser.add_argument("--minutes", type=float, default=1e9, help="stop after so long")
    options = parser.parse_args()
    seeds = options.seeds or range(
        options.seed, options.seed + -(-options.queries // QUERIES_PER_MODEL)
    )
    counts, end = Counter(), time.monotonic() + 60 * options.minutes
    with multiprocessing.get_context("fork").Pool(options.workers, maxtasksperchild=10) as pool:
        for rows in finished(pool, seeds, options.seconds, options.hang):
            for verdict, seed, query, note, seconds in rows:
                counts[verdict] += 1
                counts["right, and confirmed by another method"] += verdict == "right" and note > 0
                if verdict != "right" or seconds > options.slow:
                    print(f"{verdict} [{seed}, {seconds:.0f} s] {query}\n    {note}", flush=True)
            if time.monotonic() > end:
                break
    print(dict(counts))
    return int(any(counts[bad] for bad in ("wrong", "hung", "crashed")))


if __name__ == "__main__":
    raise SystemExit(main())
