"""Check promised against simulated power on random designs, and rewrite the results in docs/validation.md."""

import argparse
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
from random_designs import label, random_designs
from two_stage import two_stage_table

from latentpower import StudyWarning, load_study
from latentpower.core.methods import ANALYSES
from latentpower.core.simulate.scenarios import NARROWER, WIDER, without_benefit
from latentpower.planning.engine import simulate_all
from latentpower.planning.plan import Plan
from latentpower.planning.robustness import Resampling, resampling
from latentpower.reporting import plots
from latentpower.resources import examples

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
CLOSE = 0.015
SHORT = 0.025
MOST_ERROR = 0.031
MOST_ERROR_BY_ARM = 0.032
EXTRA = 0.45  # the chance of each further key, in the designs that may have them
THRESHOLDS = [(2.6, 50), (2.4, 40), (2.8, 65)]
RESAMPLED_ARM = 100


class Checked(NamedTuple):
    study: dict[str, Any]
    sizes: tuple[int, int]  # treated, controls
    by_simulation: bool
    promised: float
    simulated: float
    error: float
    partial_error: float | None  # with only the first dose ineffective
    failed: float

    @property
    def gap(self) -> float:
        return self.simulated - self.promised

    @property
    def worst_error(self) -> float:
        return max(self.error, self.partial_error or 0)

    def row(self) -> str:
        rates = f"{self.promised:.1%} | {self.simulated:.1%} | {self.worst_error:.2%}"
        return f"| {label(self.study)} | {self.sizes[0]}:{self.sizes[1]} | {rates} |"


def check(study: dict[str, Any], trials: int, seed: int) -> Checked:
    plan = Plan.of(load_study(study))
    assumed = plan.scenario(plan.n)
    scenarios = [assumed, without_benefit(assumed)]
    if "doses" in study:
        scenarios.append(without_benefit(assumed, [0]))
    power, *nulls = (found[plan.analysis.name] for found in simulate_all(scenarios, trials, seed, independent=True))
    errors = [null.of_false_claims().rate for null in nulls]
    return Checked(
        study=study,
        sizes=(plan.n, plan.allocation.controls(plan.n)),
        by_simulation=plan.power.is_simulated(plan.n),
        promised=plan.power(plan.n),
        simulated=power.rate,
        error=errors[0],
        partial_error=errors[1] if len(errors) > 1 else None,
        failed=max(tally.failed for tally in (power, *nulls)) / trials,
    )


def _table(headings: list[str], rows: list[str]) -> str:
    return "\n".join([f"| {' | '.join(headings)} |", "|" + " --- |" * len(headings), *rows])


def _summary(name: str, group: list[Checked]) -> str:
    close = sum(abs(one.gap) <= CLOSE for one in group)
    gaps = f"{100 * min(one.gap for one in group):+.1f} to {100 * max(one.gap for one in group):+.1f}"
    return f"| {name} | {len(group)} | {close} | {gaps} | {max(one.worst_error for one in group):.2%} |"


def designs_text(checked: list[Checked], trials: int, seed: int) -> str:
    groups = {"all": checked} | {
        m: [c for c in checked if c.study["method"] == m] for m in ("latent", "latent-by-arm", "standard")
    }
    for word in ("margin", "doses", "non-response", "baseline", "rates", "hochberg", "fixed-sequence"):
        groups[f"with {word}"] = [one for one in checked if word in label(one.study)]
    groups["sized by simulation"] = [one for one in checked if one.by_simulation]
    headings = [
        "designs",
        "number",
        f"within {100 * CLOSE:g} points",
        "simulated less promised",
        "largest type I error",
    ]
    text = [
        fill(
            f"{len(checked)} designs from seed {seed}, with {trials:,} trials for power and as many for each null. At "
            f"most {max(one.failed for one in checked):.1%} of a design's trials had no test.",
            120,
        ),
        _table(headings, [_summary(name, group) for name, group in groups.items() if group]),
    ]
    misses = [one.row() for one in checked if abs(one.gap) > CLOSE or one.worst_error > MOST_ERROR]
    if misses:
        text += ["The misses:", _table(["design", "treated:controls", "promised", "simulated", "type I error"], misses)]
    return "\n\n".join(text)


def draw_figure(checked: list[Checked]) -> None:
    figure, axes = plots.panel("", "Simulated less promised power (points)", "Type I error", width=5.4)
    for method, colour, marker in zip(("latent", "latent-by-arm", "standard"), plots.PALETTE, "os^", strict=False):
        own = [one for one in checked if one.study["method"] == method]
        axes.plot(
            [100 * one.gap for one in own], [one.worst_error for one in own], marker, color=colour, ms=4, label=method
        )
    axes.axhline(MOST_ERROR, color=plots.GREY, linewidth=1)
    axes.axvspan(-100 * CLOSE, 100 * CLOSE, color=plots.GREY, alpha=0.1, linewidth=0)
    axes.set(xlim=(-3, 3), ylim=(0, None))
    plots.as_percent(axes.yaxis)
    plots.legend_below(figure, axes)
    PAGE.with_name("validation.png").write_bytes(plots.png(figure))


def spread_text(checked: list[Checked], trials: int, seed: int) -> str:
    """Each by-arm design's null again, with every continuous outcome's treated SD changed."""
    errors: list[float] = []
    for one in checked:
        continuous = [o["name"] for o in one.study["outcomes"] if o["type"] == "continuous"]
        if one.study["method"] == "latent-by-arm" and continuous:
            for ratio in (NARROWER, WIDER):
                plan = Plan.of(load_study(one.study, **{f"{name}.sd_treatment": ratio for name in continuous}))
                (found,) = simulate_all([without_benefit(plan.scenario(one.sizes[0]))], trials, seed + len(errors))
                errors.append(found[plan.analysis.name].rate)
    return fill(
        f"With the treated SDs {NARROWER:g} or {WIDER:g} times the controls', and equal response, the "
        f"{len(errors) // 2} by-arm designs that have a continuous outcome had type I errors of {min(errors):.2%} to "
        f"{max(errors):.2%}; {sum(error > MOST_ERROR_BY_ARM for error in errors)} of the {len(errors)} were over "
        f"{MOST_ERROR_BY_ARM:.1%}.",
        120,
    )


def periodontal_rows() -> Iterator[str]:
    for depth, bleeding in THRESHOLDS:
        changes = {"Pocket depth.responder": depth, "Bleeding.responder": bleeding}
        found = resampling(Plan.of(load_study(examples()["periodontal"], **changes)), RESAMPLED_ARM)
        assert isinstance(found, Resampling)
        cells = (f"{t.share('covered'):.1%} ({found.relative_variance(m):.0%})" for m, t in found.tallies.items())
        yield f"| {depth}, {bleeding} | {' | '.join(cells)} |"


def write(name: str, text: str) -> None:
    print(text, flush=True)
    between = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
    PAGE.write_text(re.sub(between, lambda _: text + "\n", PAGE.read_text("utf-8"), count=1), "utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1224)
    parser.add_argument("--trials", type=int, default=20_000)
    parser.add_argument("--plain", type=int, default=60, help="two-arm designs without the further keys")
    parser.add_argument("--further", type=int, default=24, help="designs that may have them")
    parser.add_argument("--by-arm", type=int, default=16, help="more latent-by-arm designs, which are seldom drawn")
    args = parser.parse_args()
    warnings.simplefilter("ignore", StudyWarning)
    checked: list[Checked] = []
    studies = [
        *random_designs(args.seed, args.plain, 0),
        *random_designs(args.seed + 1, args.further, EXTRA),
        *random_designs(args.seed + 2, args.by_arm, EXTRA / 2, "latent-by-arm"),
    ]
    for study in studies:
        checked.append(one := check(study, args.trials, args.seed + len(checked)))
        print(one.row(), "by simulation" if one.by_simulation else "", flush=True)
    write("designs", designs_text(checked, args.trials, args.seed))
    draw_figure(checked)
    write("spread", spread_text(checked, args.trials, args.seed))
    write("periodontal", _table(["thresholds", *(method.name for method in ANALYSES)], list(periodontal_rows())))
    write("two-stage", two_stage_table(args.trials // 5, args.seed))
    too_liberal = any(one.worst_error > MOST_ERROR and one.study["method"] != "standard" for one in checked)
    gaps = np.array([one.gap for one in checked])
    return int(too_liberal or gaps.min() < -SHORT or (abs(gaps) <= CLOSE).mean() < 0.95)


if __name__ == "__main__":
    raise SystemExit(main())
