"""Waiting times against those of a released commit, side by side on one core with the cache off. It needs git."""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from random_designs import label, random_designs

from latentpower import load_study
from latentpower.planning.plan import Plan

ROOT = Path(__file__).parents[1]
RELEASE = "9968d71"
SLOW = 10  # seconds
MANY_TESTS = ((3, 2, "hochberg"), (8, 1, "hochberg"), (3, 3, "holm"), (5, 2, "hochberg"), (10, 1, "holm"))
SIZE = """
import json, sys, time, warnings, scipy.stats, latentpower as lp, latentpower.api
warnings.simplefilter("ignore")
start = time.process_time()
size = lp.sample_size(json.loads(sys.argv[1]))
print(json.dumps([time.process_time() - start, size.n_treatment]))
"""


def run(tree: Path, *words: object) -> str:
    """Python, with this tree's library."""
    path = os.pathsep.join(str(tree / folder) for folder in ("lib", "notebooks"))
    settings = {"PYTHONPATH": path, "LATENTPOWER_CACHE": "off", "LOKY_MAX_CPU_COUNT": "1", "OMP_NUM_THREADS": "1"}
    line = [sys.executable, *map(str, words)]
    return subprocess.run(line, check=True, capture_output=True, text=True, env=os.environ | settings).stdout


def compared(name: str, before: float, now: float, target: float) -> bool:
    """Print one row, and say whether it is so many times quicker."""
    met = before >= target * now
    print(
        f"{name:<88}{before:>7.1f} s{now:>7.1f} s{before / now:>6.1f} >= {target:g} {'' if met else 'MISSED'}",
        flush=True,
    )
    return met


def size_compared(release: Path, study: dict[str, Any], name: str, slow: float) -> bool:
    """One that the release sized in under `slow` seconds has no target."""
    before, old_size = json.loads(run(release, "-c", SIZE, json.dumps(study)))
    if before < slow:
        return True
    now, size = json.loads(run(ROOT, "-c", SIZE, json.dumps(study)))
    return compared(f"{name}: {old_size}, {size}", before, now, 5)


def is_settled_by_fits(study: dict[str, Any]) -> bool:
    """No other size of up to four outcomes is slow."""
    power = Plan(load_study(study)).power
    return power.method.modelled and power.is_simulated(power.size_by(power.formula))


def many_tests(count: int, doses: int, multiplicity: str) -> dict[str, Any]:
    """A multiple primary study of so many means, of which half must be significant."""
    rng = np.random.default_rng(count)
    loadings = rng.uniform(0.1, 0.6, (count, 2))
    outcomes = [{"name": f"y{k}", "type": "continuous", "sd": 1, "effect": rng.uniform(0.2, 0.4)} for k in range(count)]
    keys = {"outcomes": outcomes, "correlation": np.where(np.eye(count), 1, loadings @ loadings.T).tolist()}
    keys |= {"doses": {f"d{at}": 1 - 0.15 * at for at in range(doses)}} if doses > 1 else {}
    return keys | {"endpoint": "multiple-primary", "multiplicity": multiplicity, "at_least": count // 2}


def report_seconds(tree: Path, output: Path, *words: str) -> float:
    """Of the processor's time, in the command and all that it starts."""
    start = os.times()
    run(tree, "-m", "latentpower", *words, "--output", output)
    end = os.times()
    return end.children_user + end.children_system - start.children_user - start.children_system


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=["sizes", "procedures", "report"], help="or `reports`, for them all"
    )
    parser.add_argument("--seed", type=int, default=2712)
    args = parser.parse_args()
    met = []
    with tempfile.TemporaryDirectory() as folder:
        release = Path(folder, "release")
        with tarfile.open(fileobj=BytesIO(subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT))) as files:
            files.extractall(release)
        print(f"{'job, and its sizes':<88}{RELEASE:>9}{'now':>9} times")
        for study in filter(is_settled_by_fits, random_designs(args.seed, 60, 0.4)) if "sizes" in args.parts else ():
            met.append(size_compared(release, study, label(study), SLOW))
        for design in MANY_TESTS if "procedures" in args.parts else ():
            met.append(size_compared(release, many_tests(*design), "{} outcomes, {} doses, {}".format(*design), 0))
        for words, target in ((("report", "lupus-doses"), 3), (("reports",), 2)):
            if words[0] in args.parts:
                before, now = (
                    report_seconds(tree, Path(folder, words[0], tree.name), *words) for tree in (release, ROOT)
                )
                met.append(compared(" ".join(words), before, now, target))
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
