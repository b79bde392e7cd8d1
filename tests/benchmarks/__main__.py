"""Run the benchmarks: `python -m tests.benchmarks [area ...]`.

An area is a module here with a function `rows()`, which yields
`(work, our CPU seconds, the peer's name, the peer's seconds or None, the target)`.
"""

import argparse
import importlib
from pathlib import Path

AREAS = sorted({path.stem for path in Path(__file__).parent.glob("[a-z]*.py")} - {"harness"})


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks")
    parser.add_argument("areas", nargs="*", metavar="area", help=f"of {', '.join(AREAS)}")
    areas = parser.parse_args().areas or AREAS
    if unknown := set(areas) - set(AREAS):
        parser.error(f"no area is called {', '.join(sorted(unknown))}; use {', '.join(AREAS)}")
    print("| Area | Work | symrisk, s | Peer | Peer, s | Times faster | Target |")
    print("|---|---|---|---|---|---|---|")
    for area in areas:
        for work, ours, peer, theirs, target in importlib.import_module(
            f"{__package__}.{area}"
        ).rows():
            if theirs is None:
                compared = "not run | " if peer else " | "
            else:
                compared = f"{theirs:.3g} | {theirs / max(ours, 1e-9):.3g}"
            line = f"| {area} | {work} | {ours:.3g} | {peer or ''} | {compared} | {target} |"
            print(line, flush=True)


if __name__ == "__main__":
    main()
