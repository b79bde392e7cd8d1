"""The sweep for wrong answers: `python -m tests.sweep --queries 5000`. It needs `fork`.

A fault's line has its seed and its text. In Python, the text needs the names of `judging.NAMES`;
that of a nested model is for `symrisk eval`.
"""

import argparse
import itertools
import math
import multiprocessing
import os
import resource
import signal
import time
from collections import Counter, defaultdict, deque
from multiprocessing.connection import wait

from tests.sweep.judging import FAULTS, KINDS, Limits, Row, kind_of, rows_of

COLUMNS = ("queries", "right", "judged", "abstained", "numbers", "certified", "refused", *FAULTS)
#: A new worker now and then keeps the caches, and so the memory, small.
SEEDS_PER_WORKER = 60


def serve(pipe, limits):
    """Send the text of each step before it starts, then its row, and None after a seed's last."""

    def announce(text):
        # No handler runs during a call into C, so the kernel ends a worker that is stuck there.
        allowed = math.ceil(time.process_time() + 3 * limits.hang)
        resource.setrlimit(resource.RLIMIT_CPU, (allowed, resource.RLIM_INFINITY))
        pipe.send(text)

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    while (seed := pipe.recv()) is not None:
        announce("the sweep's own work")
        for row in rows_of(seed, limits, announce):
            pipe.send(row)
        pipe.send(None)


class Worker:
    def __init__(self, limits):
        self.pipe, far_end = multiprocessing.Pipe()
        context = multiprocessing.get_context("fork")
        self.process = context.Process(target=serve, args=(far_end, limits), daemon=True)
        self.process.start()
        far_end.close()
        self.seed, self.text, self.served = None, "", 0

    def start(self, seed):
        self.seed, self.served = seed, self.served + 1
        self.pipe.send(seed)

    def stop(self):
        self.process.kill()
        self.process.join()

    def last_words(self):
        self.process.join()
        verdict = "hung" if self.process.exitcode == -signal.SIGXCPU else "crashed"
        return Row(self.text, verdict, note=f"its worker ended with {self.process.exitcode}")


def sweep(seeds, workers, limits):
    """Each seed's rows as they come. The next seed is drawn only when a worker is free."""
    idle, busy = deque(), {}
    while True:
        for seed in itertools.islice(seeds, workers - len(busy)):
            worker = idle.pop() if idle else Worker(limits)
            worker.start(seed)
            busy[worker.pipe] = worker
        if not busy:
            break
        for pipe in wait(list(busy)):
            worker = busy[pipe]
            try:
                message = pipe.recv()
            except EOFError:
                yield worker.seed, busy.pop(pipe).last_words()
                continue
            if isinstance(message, Row):
                yield worker.seed, message
            elif message is not None:
                worker.text = message
            elif busy.pop(pipe).served < SEEDS_PER_WORKER:
                idle.append(worker)
            else:
                worker.stop()
    for worker in idle:
        worker.stop()


def summary(counts):
    lines = [f"{'kind':10}" + "".join(f"{name:>10}" for name in (*COLUMNS, "s/query"))]
    for kind in [*KINDS, "total"]:
        if count := counts.get(kind):
            cells = "".join(f"{count[name]:10}" for name in COLUMNS)
            lines.append(f"{kind:10}{cells}{count['seconds'] / count['queries']:10.2f}")
    lines.append("Of the right answers, the oracle judged some, and abstained on the others.")
    flat = [count for kind, count in counts.items() if kind not in ("total", "vector")]
    numbers, certified = (sum(count[name] for count in flat) for name in ("numbers", "certified"))
    lines.append(f"Of the {numbers} numbers in one dimension, {certified} are certified.")
    return "\n".join(lines)


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queries", type=int, default=5000)
    parser.add_argument("--in-a-row", action="store_true", help="count from the last fault")
    parser.add_argument("--seed", type=int, default=0, help="of the first model")
    parser.add_argument("--seeds", type=int, nargs="+", help="run only these models")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, help="skip seeds of other kinds")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--seconds", type=float, default=Limits.seconds, help="the work limit")
    parser.add_argument("--hang", type=float, default=Limits.hang, help="CPU seconds of a hang")
    parser.add_argument("--slow", type=float, default=5, help="list queries that take longer")
    parser.add_argument("--minutes", type=float, default=math.inf, help="stop after so long")
    parser.add_argument("--estimated", action="store_true", help="list what is not certified")
    parser.add_argument("--all", action="store_true", help="list every query")
    return parser.parse_args()


def main():
    options, counts, started = arguments(), defaultdict(Counter), []
    end = time.monotonic() + 60 * options.minutes

    def seeds():
        for seed in options.seeds or itertools.count(options.seed):
            done = counts["total"]["clean" if options.in_a_row else "queries"]
            if done >= options.queries or time.monotonic() > end:
                return
            if kind_of(seed) in (options.kinds or KINDS):
                started.append(seed)
                yield seed

    for seed, row in sweep(seeds(), options.workers, Limits(options.seconds, options.hang)):
        kind, right = kind_of(seed), row.verdict == "right"
        for count in (counts[kind], counts["total"]):
            count.update({"queries": 1, row.verdict: 1, "seconds": row.seconds})
            count.update(judged=int(row.judged), abstained=int(right and not row.judged))
            count.update(numbers=int(row.certified is not None), certified=int(bool(row.certified)))
        if row.certified is False and options.estimated:
            print(
                f"estimated [{kind}, seed {seed}, {row.seconds:.1f} s] {row.text}\n    {row.method}"
            )
        counts["total"]["clean"] = 0 if row.verdict in FAULTS else counts["total"]["clean"] + 1
        if not right or row.seconds > options.slow or options.all:
            label = "slow" if right and row.seconds > options.slow else row.verdict
            note = row.note or ("the oracle agrees" if row.judged else "the oracle abstains")
            print(f"{label} [{kind}, seed {seed}, {row.seconds:.1f} s] {row.text}", flush=True)
            print(f"    {note}", flush=True)
    print(summary(counts))
    print(f"The last {counts['total']['clean']} queries had no fault.")
    spent, total = sum(os.times()[:4]), counts["total"]["queries"]
    print(f"Seeds {started[0]} to {started[-1]}; {spent / total:.2f} s a query, with the oracle.")
    return int(any(counts["total"][fault] for fault in FAULTS))


if __name__ == "__main__":
    raise SystemExit(main())
