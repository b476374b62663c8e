"""Speed and memory, as ratios to scipy and statsmodels timed in the same run. Exits with 1 if a target is missed."""

import os
import re
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import repeat
from typing import Any

import nbformat
import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal
from statsmodels.miscmodels.ordinal_model import OrderedModel

import latentpower as lp
from latentpower.core.simulate.trials import draw
from latentpower.planning.plan import Plan
from latentpower.resources import examples

CONTINUOUS = {"type": "continuous", "sd": 1, "responder": 0}
ORDINAL = {"type": "ordinal", "control": [0.15, 0.15, 0.2, 0.3, 0.2], "responder": 2}
BINARY = {"type": "binary", "control": 0.4, "responder": 1}
FOUR = [CONTINUOUS, CONTINUOUS, ORDINAL, BINARY]


def study(kinds: list[dict[str, Any]], endpoint: str = "composite") -> dict[str, Any]:
    """With unequal correlations, since equal ones make the information's integral easier."""
    loadings = np.random.default_rng(0).uniform(0.1, 0.6, (len(kinds), 2))
    corr = np.where(np.eye(len(kinds)), 1, loadings @ loadings.T)
    outcomes = [kind | {"name": f"y{k}", "effect": 0.3} for k, kind in enumerate(kinds)]
    return {"endpoint": endpoint, "outcomes": outcomes, "correlation": corr.tolist()}


def twelve_thresholds() -> dict[str, Any]:
    """As in paediatric ACR30: three of six scores improve, and at most one worsens."""
    keys = study([{"type": "continuous", "sd": 1, "control": 0}] * 6)
    improve, hold = ([{outcome["name"]: value} for outcome in keys["outcomes"]] for value in (0.3, -1))
    return keys | {"rule": {"all": [{"at_least": 3, "of": improve}, {"at_least": 5, "of": hold}]}}


def patients(count: int) -> pd.DataFrame:
    trial = draw(Plan(lp.load_study(study(FOUR))).scenario(count // 2), 1, np.random.default_rng(1))
    return pd.DataFrame(trial.y[0].T).add_prefix("y").assign(arm=trial.arm)


def seconds(job: Callable[[], Any], times: int = 3) -> float:
    return min(repeat(job, number=1, repeat=times))


def peak(job: Callable[[], Any]) -> float:
    """Megabytes allocated at once."""
    tracemalloc.start()
    job()
    found = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return found


def command(*words: object, times: int = 3) -> float:
    """The seconds that `python -m ...` takes from start to finish."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])  # for papermill's kernel
    line = [sys.executable, *map(str, words)]
    return seconds(
        partial(subprocess.run, line, check=True, capture_output=True, env=os.environ | {"PATH": path}), times
    )


def waiting(show: Callable[[str, float, float], None]) -> None:
    """Whole commands, as a user waits for them."""
    ours = partial(command, "-m", "latentpower")
    pilot = examples()["periodontal"]
    show("`size` from the periodontal pilot / `fit`", ours("size", pilot) / ours("fit", pilot), 2)
    scipy = command("-c", "import scipy.optimize", times=5)
    for flag in ("--help", "--version"):
        show(f"`{flag}` / importing scipy.optimize", ours(flag, times=5) / scipy, 0.5)
    with tempfile.TemporaryDirectory() as folder:
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("import seaborn")])
        notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python", "language": "python"}
        nbformat.write(notebook, empty := Path(folder, "empty.ipynb"))
        papermill = command("-m", "papermill", empty, Path(folder, "out.ipynb"))
        report = ours("report", "composite", "-o", Path(folder, "report"), times=2)
    show("The composite example's report / papermill importing seaborn", report / papermill, 4)


def extras(show: Callable[[str, float, float], None]) -> None:
    """A report's own notebook, with and without its What if panel and Word file."""
    build = partial(command, "-m", "latentpower", "report")
    for name in ("composite", "co-primary"):
        with tempfile.TemporaryDirectory() as folder:
            whole, bare = Path(folder, "whole"), Path(folder, "bare")
            build(name, "-o", whole, times=1)
            notebook = nbformat.read(whole / "report.ipynb", 4)
            for cell in notebook.cells:
                cell.source = re.sub(r"(?ms)^report\.what_if\(\)|^report\.word_file\(.*?^\)", "", cell.source)
            nbformat.write(notebook, without := Path(folder, "without.ipynb"))
            ratio = build(whole / "report.ipynb", "-o", whole, times=2) / build(without, "-o", bare, times=2)
            added = (whole / "report.html").stat().st_size - (bare / "report.html").stat().st_size
        show(f"The {name} report, with / without the panel and the Word file", ratio, 1.25)
        show("  what the panel adds to it, kB", added / 1000, 300)


def main() -> int:
    os.environ["LATENTPOWER_CACHE"] = "off"
    warnings.simplefilter("ignore", lp.StudyWarning)
    met = []

    def show(name: str, value: float, target: float, at_least: bool = False) -> None:
        met.append(value >= target if at_least else value <= target)
        print(f"{name:<72}{value:>8.3g}  {'>=' if at_least else '<='} {target:<6.3g}{'' if met[-1] else 'MISSED'}")

    data = patients(200)
    cdf = seconds(partial(multivariate_normal.cdf, np.full(4, 0.5), cov=study(FOUR)["correlation"]), 50)
    ordered = seconds(
        lambda: OrderedModel(data.y2, data[["arm", "y0", "y1"]], distr="probit").fit(method="bfgs", disp=0), 20
    )
    print(f"Baselines: scipy's cdf {1e3 * cdf:.2f} ms; statsmodels' OrderedModel {1e3 * ordered:.1f} ms")

    for endpoint in ("co-primary", "composite"):
        show(
            f"Size, four outcomes, {endpoint} / cdf",
            seconds(partial(lp.sample_size, study(FOUR, endpoint)), 20) / cdf,
            20,
        )
        for name, kinds in (
            ("seven continuous", [CONTINUOUS] * 7),
            ("four ordinal, two continuous", [ORDINAL] * 4 + FOUR[:2]),
        ):
            job = partial(lp.sample_size, study(kinds, endpoint))
            show(f"Size, {name}, {endpoint} / cdf", seconds(job) / cdf, 1000)
            show("  its peak memory, MB", peak(job), 1000)
    rule, acr20 = (seconds(partial(lp.sample_size, one)) for one in (twelve_thresholds(), examples()["acr20"]))
    show("Size, twelve thresholds on six outcomes / the ACR20 example", rule / acr20, 5)
    script = "import sys; from latentpower.cli import main; main(sys.argv[1:]); print(len({*sys.modules} & {%s}))"
    heavy = "'IPython', 'nbconvert', 'papermill', 'matplotlib', 'seaborn'"
    line = [sys.executable, "-c", script % heavy, "size", str(examples()["composite"])]
    show("Jupyter and plotting packages that `size` imports", int(subprocess.check_output(line).split()[-1]), 0)

    piloted = study(FOUR) | {"pilot": {"arm": "arm", "treated": 1}}
    show("Fit, 200 patients / OrderedModel", seconds(partial(lp.fit, piloted, data), 30) / ordered, 1 / 3)
    small, large = (partial(lp.fit, piloted, patients(count)) for count in (20_000, 200_000))
    show("Fit time, 200,000 patients / 20,000", seconds(large) / seconds(small), 15)
    show("Fit memory, 200,000 patients / 20,000", peak(large) / peak(small), 15)

    simulate = partial(lp.simulate, study(FOUR), 100, replicates=10_000)
    one, two = (seconds(partial(simulate, jobs=jobs)) for jobs in (1, 2))
    show("One simulated trial, both analyses / OrderedModel", one / 10_000 / ordered, 1 / 10)
    show("Speed of two workers / one", one / two, 1.7, at_least=True)
    few, many = (peak(partial(simulate, jobs=1, replicates=count)) for count in (1000, 10_000))
    show("Simulation memory, 10,000 trials / 1,000", many / few, 1.2)
    by_arm = partial(simulate, jobs=1, replicates=2000, method="latent-by-arm")
    show("One simulated by-arm trial / OrderedModel", seconds(by_arm) / 2000 / ordered, 1 / 30)
    show("One simulated trial by rank / by arm", seconds(partial(by_arm, method="latent-rank")) / seconds(by_arm), 3)
    hard = partial(lp.simulate, study([ORDINAL] * 3 + [BINARY, CONTINUOUS]), 100, replicates=200, jobs=1)
    show("One trial of three ordinals, a binary, a continuous / OrderedModel", seconds(hard) / 200 / ordered, 0.07)
    waiting(show)
    extras(show)
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
