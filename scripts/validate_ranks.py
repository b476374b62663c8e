"""Check latent-rank on real patients, awkward scores and random designs, and rewrite its part of docs/validation.md."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from random_designs import random_designs
from scipy import stats
from validate import CLOSE, EXTRA, MOST_ERROR, SHORT, _table, check, write

from latentpower import StudyWarning, load_study
from latentpower.core.methods import BY_ARM, BY_RANK, STANDARD, Method, judge
from latentpower.core.model.normal import Array
from latentpower.core.model.response import Responder
from latentpower.core.simulate.scenarios import without_benefit
from latentpower.core.simulate.trials import draw
from latentpower.core.tests.protocol import Protocol, Trials
from latentpower.data.reading import read_trial
from latentpower.planning.plan import Plan
from latentpower.study.translation import protocol_of

PILOTS = Path(__file__).parents[1] / "data" / "pilots"
MOST_FALSE_POSITIVES = 0.032
LEAST_COVERAGE = 0.9
MOST_VARIANCE = 1.1  # over that of the standard analysis
MEDIAN_VARIANCE = 0.75
MOST_PATIENTS = 1.05  # over those of latent-by-arm, on normal scores
BATCH = 200
Z95 = stats.norm.ppf(0.975)

Keys = dict[str, Any]


def score(column: str, responder: float, better: str = "lower", **more: Any) -> Keys:
    return {"name": column, "type": "continuous", "better": better, "responder": responder} | more


def composite(file: str, arm: str, treated: Any, *outcomes: Keys) -> Keys:
    source = {"file": str(PILOTS / file), "arm": arm, "treated": treated}
    return {"endpoint": "composite", "pilot": source, "outcomes": list(outcomes)}


def periodontal(depth: float, bleeding: float) -> Keys:
    return composite(
        "periodontal.csv",
        "Group",
        "T",
        score("V5.PD.avg", depth, baseline="BL.PD.avg"),
        score("V5..BOP", bleeding, baseline="BL..BOP"),
        {"name": "Preg.ended...37.wk", "type": "binary", "levels": ["No", "Yes"], "better": "lower", "responder": "No"},
    )


REAL = {
    "births: 2,500 g, 259 days": composite(
        "births.csv", "Group", "T", score("Birthweight", 2500, "higher"), score("GA.at.outcome", 259, "higher")
    ),
    "nerve block: pain 3, opioids 30": composite(
        "nerve-block.csv", "group", 2, score("vps_rest", 3), score("opioid_total", 30)
    ),
    "laryngoscope: 45 s, sore throat 1, view": composite(
        "laryngoscope.csv",
        "Randomization",
        1,
        score("total_intubation_time", 45),
        {"name": "sore_throat", "type": "ordinal", "better": "lower", "responder": 1},
        {"name": "view", "type": "binary", "responder": 1},
    ),
    "periodontal: 2.6 mm, 50%, at term": periodontal(2.6, 50),
    "periodontal: 2.4 mm, 40%, at term": periodontal(2.4, 40),
    "periodontal: 2.8 mm, 65%, at term": periodontal(2.8, 65),
    # These two, and their thresholds, were chosen unseen, and first run when the method was final.
    "Beat the Blues: depression 13": composite(
        "beat-the-blues.csv", "treatment", "BtheB", score("bdi.2m", 13, baseline="bdi.pre")
    ),
    "biliary cirrhosis: bilirubin 1, albumin 3.5": composite(
        "pbc.csv",
        "trt",
        1,
        score("bili.year", 1, baseline="bili"),
        score("albumin.year", 3.5, "higher", baseline="albumin"),
    ),
}


def analysed(protocol: Protocol, method: Method, trials: Trials, null: float) -> tuple[Array, Array]:
    """Each trial's estimate, and its statistic for this null value."""
    estimates = []
    statistics = []
    for first in range(0, len(trials.y), BATCH):
        some = Trials(trials.arm, trials.covariates[first : first + BATCH], trials.y[first : first + BATCH])
        (result,) = judge(protocol, method, some, quick=True).results
        estimates.append(result.estimate)
        statistics.append(result.z_at(null))
    return np.concatenate(estimates), np.concatenate(statistics)


def false_positives(protocol: Protocol, method: Method, trials: Trials) -> float:
    return float(np.mean(analysed(protocol, method, trials, -protocol.margins[0])[1] > Z95))


def on_real_patients(keys: Keys, count: int, rng: np.random.Generator) -> tuple[int, float, float, float]:
    """The resampled arms' size; false positives with the arms shuffled; coverage; and the relative variance."""
    sample = read_trial(load_study(keys), "pilot")
    protocol = replace(protocol_of(sample.study, sample.scales_for_counting, sample.uses), layout=sample.layout)

    def chosen(patients: Array, arm: Array) -> Trials:
        return Trials(arm, sample.covariates[:, patients].swapaxes(0, 1), sample.y[:, patients].swapaxes(0, 1))

    shuffled = chosen(rng.permuted(np.tile(np.arange(len(sample.arm)), (2 * count, 1)), axis=1), sample.arm)
    arms = [np.flatnonzero((sample.arm == arm) & ~np.isnan(sample.y).any(axis=0)) for arm in (0, 1)]
    n = max(40, sum(map(len, arms)) // 6)
    resampled = chosen(np.hstack([rng.choice(arm, (count, n)) for arm in arms]), np.repeat([0, 1], n))
    assert sample.responder
    control, treated = (sample.responder.observed(sample.y[:, arm]).mean() for arm in arms)
    estimates, z = analysed(protocol, BY_RANK, resampled, treated - control)
    counted, _ = analysed(protocol, STANDARD, resampled, 0)
    variance = float(np.nanvar(estimates) / np.nanvar(counted))
    return n, false_positives(protocol, BY_RANK, shuffled), float(np.mean(abs(z) < Z95)), variance


def awkward_nulls(count: int, rng: np.random.Generator) -> Iterator[tuple[str, Protocol, Trials]]:
    """Two scores with a latent correlation of 0.5, whose thresholds are half an SD above the controls' mean."""

    def null(n: int, recorded: Callable[[Array], Array], margin: float = 0, **more: Any) -> tuple[Protocol, Trials]:
        outcomes = [score(name, 0.5, "higher", control=0, sd=1, effect=0.3, **more) for name in "AB"]
        keys = {"endpoint": "composite", "method": BY_RANK.name, "outcomes": outcomes, "correlation": 0.5}
        scenario = without_benefit(Plan.of(load_study(keys, margin=margin)).scenario(n))
        trials = draw(scenario, count, rng)
        (test,) = scenario.protocol.tests
        assert isinstance(test.estimand, Responder)
        test = replace(test, estimand=test.estimand.mapped(lambda _, value: float(recorded(np.array(value)))))
        return replace(scenario.protocol, tests=(test,)), trials._replace(y=recorded(trials.y))

    for n in (40, 150):
        at = partial(null, n)
        yield "whole numbers, two to an SD, and a margin of 0.1", *at(lambda y: np.floor(2 * y), margin=0.1)
        protocol, trials = at(lambda y: y)
        scales = np.sqrt(rng.chisquare(3, (count, 1, 2 * n)) / 3)
        yield "heavy tails: bivariate t on 3 degrees of freedom", protocol, trials._replace(y=trials.y / scales)
        yield "a floor that holds 60%", *at(partial(np.maximum, stats.norm.ppf(0.6)))
        for sd in (0.7, 1.4):
            yield f"log-normal, with a treated latent SD of {sd}", *at(np.exp, sd_treatment=sd)


def real_part(count: int, rng: np.random.Generator) -> bool:
    found = {name: on_real_patients(keys, count, rng) for name, keys in REAL.items()}
    rows = [f"| {name} | {e:.1%} | {n} | {covered:.1%} | {v:.2f} |" for name, (n, e, covered, v) in found.items()]
    _, errors, coverage, variances = np.array(list(found.values())).T
    headings = ["trial and thresholds", "false positives", "resampled per arm", "coverage", "variance"]
    summary = f"{2 * count:,} shuffles and {count:,} resamples each. The median variance is {np.median(variances):.2f}."
    write("ranks-real", f"{_table(headings, rows)}\n\n{summary}")
    is_precise = variances.max() <= MOST_VARIANCE and np.median(variances) <= MEDIAN_VARIANCE
    return bool(errors.max() <= MOST_FALSE_POSITIVES and coverage.min() >= LEAST_COVERAGE and is_precise)


def awkward_part(count: int, rng: np.random.Generator) -> bool:
    errors: dict[str, list[float]] = {}
    for name, protocol, trials in awkward_nulls(count, rng):
        errors.setdefault(name, []).append(false_positives(protocol, BY_RANK, trials))
    rows = [f"| {name} | {few:.1%} | {many:.1%} |" for name, (few, many) in errors.items()]
    write("ranks-nulls", _table([f"false positives in {count:,} trials", "40 per arm", "150 per arm"], rows))
    return max(map(max, errors.values())) <= MOST_FALSE_POSITIVES


def designs_part(designs: int, count: int, seed: int) -> bool:
    drawn = random_designs(seed, 10 * designs, EXTRA / 2, BY_ARM.name)
    studies = list(islice((s for s in drawn if any(o["type"] == "continuous" for o in s["outcomes"])), designs))
    checked = []
    ratios = []
    for at, study in enumerate(studies):
        checked.append(one := check(study | {"method": BY_RANK.name}, count, seed + at))
        ratios.append(one.sizes[0] / Plan.of(load_study(study)).n)
        print(one.row(), f"{ratios[-1]:.3f}", flush=True)
    gaps = np.array([one.gap for one in checked])
    text = (
        f"In {designs} random designs with a continuous outcome (seed {seed}, {count:,} trials for power and for each "
        f"null), simulated less promised power was {100 * gaps.min():+.1f} to {100 * gaps.max():+.1f} points, and the "
        f"type I error at most {max(one.worst_error for one in checked):.2%}. They needed a median of "
        f"{np.median(ratios) - 1:.1%} more patients than `{BY_ARM.name}`, and at most {max(ratios) - 1:.1%}."
    )
    misses = [
        f"{one.row()} {ratio - 1:.1%} |"
        for one, ratio in zip(checked, ratios, strict=True)
        if abs(one.gap) > CLOSE or one.worst_error > MOST_ERROR or ratio > MOST_PATIENTS
    ]
    headings = ["missed an aim", "treated:controls", "promised", "simulated", "type I error", "more patients"]
    write("ranks-designs", fill(text, 120) + (f"\n\n{_table(headings, misses)}" if misses else ""))
    keeps_level = all(one.worst_error <= MOST_ERROR for one in checked)
    return bool(keeps_level and gaps.min() >= -SHORT and (abs(gaps) <= CLOSE).mean() >= 0.95)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="real, nulls or designs; all three by default")
    parser.add_argument("--seed", type=int, default=2020)
    parser.add_argument("--trials", type=int, default=2000, help="resampled; the simulations run five times as many")
    parser.add_argument("--designs", type=int, default=20)
    args = parser.parse_args()
    warnings.simplefilter("ignore", StudyWarning)
    parts = {
        "real": partial(real_part, args.trials, np.random.default_rng(args.seed)),
        "nulls": partial(awkward_part, 5 * args.trials, np.random.default_rng(args.seed)),
        "designs": partial(designs_part, args.designs, 5 * args.trials, args.seed),
    }
    passed = [parts[name]() for name in args.parts or parts]
    return int(not all(passed))


if __name__ == "__main__":
    raise SystemExit(main())
