"""Check the formulas against simulated trials, and write the table in docs/validation.md."""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from latentpower import load_study
from latentpower.analysis.cautions import SMALL_ARM
from latentpower.analysis.engine import scenario_of, simulate_all
from latentpower.analysis.plan import Plan
from latentpower.resources import examples

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
KINDS: dict[str, dict[str, Any]] = {
    "C": {"type": "continuous", "sd": 1, "responder": 0},
    "O": {"type": "ordinal", "control": [0.15, 0.15, 0.2, 0.3, 0.2], "responder": 3},
    "B": {"type": "binary", "control": 0.45, "responder": 1},
    "R": {"type": "binary", "control": 0.1, "responder": 1},
}
# endpoint, outcomes, the latent effect on each, correlation, and other keys
DESIGNS: list[tuple[str, str, float, float, dict[str, Any]]] = [
    ("co-primary", "CC", 0.6, 0.5, {}),
    ("co-primary", "CB", 0.7, 0.3, {}),
    ("co-primary", "COB", 0.7, 0.5, {}),
    ("co-primary", "CCOB", 0.5, 0.3, {"power": 0.9}),
    ("co-primary", "OB", 0.5, 0.6, {"controls_per_treated": 2}),
    ("co-primary", "BB", 0.6, 0.3, {}),
    ("co-primary", "CR", 0.7, 0.3, {}),
    ("co-primary", "COB", 0.1, 0.4, {"margins": [0.4, 0.4, 0.15]}),
    ("co-primary", "CB", 0.7, 0.3, {"method": "standard"}),
    ("co-primary", "COB", 0.6, 0.5, {"method": "standard", "controls_per_treated": 0.5}),
    ("co-primary", "COB", 0.1, 0.4, {"method": "standard", "margins": [0.4, 0.4, 0.15]}),
    ("co-primary", "COB", 1.1, 0.3, {}),
    ("multiple-primary", "CC", 0.5, 0.5, {}),
    ("multiple-primary", "COB", 0.48, 0.3, {}),
    ("multiple-primary", "CCOB", 0.5, 0.7, {"multiplicity": "max-t"}),
    ("multiple-primary", "CCOB", 0.55, 0.3, {"multiplicity": "holm", "at_least": 2}),
    ("multiple-primary", "OBB", 0.4, 0.4, {}),
    ("multiple-primary", "CCCCCCC", 0.4, 0.4, {"multiplicity": "max-t", "at_least": 3}),
    ("multiple-primary", "COB", 0.48, 0.5, {"method": "standard", "multiplicity": "max-t"}),
    ("multiple-primary", "OBBBB", 0.5, 0.3, {"method": "standard", "multiplicity": "holm", "at_least": 2}),
    ("multiple-primary", "CCOB", 0.8, 0.3, {}),
    ("composite", "C", 0.55, 0, {}),
    ("composite", "CB", 0.5, 0.4, {}),
    ("composite", "COB", 0.35, 0, {}),
    ("composite", "COB", 0.48, 0.5, {}),
    ("composite", "COB", 0.54, 0.8, {}),
    ("composite", "CCOB", 0.45, 0.5, {}),
    ("composite", "CCOB", 0.25, 0.3, {"power": 0.9}),
    ("composite", "OB", 0.5, 0.4, {}),
    ("composite", "BB", 0.55, 0.3, {}),
    ("composite", "COB", 0.35, 0.3, {"controls_per_treated": 2}),
    ("composite", "COB", 0.35, 0.3, {"controls_per_treated": 0.5}),
    ("composite", "CCOB", 0.4, 0.4, {"at_least": 3}),
    ("composite", "COB", 0, 0.4, {"margin": 0.1}),
    ("composite", "COB", 0.5, 0.5, {"method": "standard"}),
    ("composite", "CCOB", 0, 0.4, {"method": "standard", "at_least": 2, "margin": 0.15}),
    ("composite", "CCOB", 0.7, 0.5, {}),
    ("composite", "COB", 0.8, 0.3, {"method": "standard"}),
]
SHIPPED = [
    ("composite", {}),
    ("co-primary", {}),
    ("multiple-primary", {}),
    ("acr20", {}),
    ("muse-pilot", {}),
    ("periodontal", {}),
    ("periodontal", {"method": "standard"}),
]


def plans() -> Iterator[tuple[str, Plan]]:
    for endpoint, kinds, effect, rho, extra in DESIGNS:
        keys, margins = {k: v for k, v in extra.items() if k != "margins"}, extra.get("margins", [0] * len(kinds))
        outcomes = [KINDS[kind] | {"name": k, "effect": effect, "margin": margins[k]} for k, kind in enumerate(kinds)]
        study = load_study({"endpoint": endpoint, "outcomes": outcomes, "correlation": rho} | keys)
        words = "".join(f", {key} {value}" for key, value in extra.items() if key != "method")
        yield f"{endpoint} {kinds}, effect {effect}, ρ {rho}{words}", Plan.of(study)
    for name, changes in SHIPPED:
        yield f"`{name}.yaml`", Plan.of(load_study(examples()[name], **changes))


def table(replicates: int) -> str:
    rows, large, missed, failures = [], 0, 0, []
    for seed, (name, plan) in enumerate(plans()):
        scenarios = [scenario_of(plan, plan.n, null=null, only=plan.analysis) for null in (False, True)]
        power, error = (found[plan.analysis] for found in simulate_all(scenarios, replicates, seed, independent=True))
        promised, failed = plan.curve()(plan.n), (power.failed + error.failed) / (2 * replicates)
        faults = ["power"] * (abs(power.rate - promised) > 0.025) + ["type I error"] * (error.rate > 0.03)
        faults += ["failed fits"] * (failed >= 0.005)
        small = min(plan.n, scenarios[0].n_control) < SMALL_ARM
        large, missed = large + (not small), missed + (bool(faults) and not small)
        failures += [failed] * (not small)
        verdict = "; ".join(["small"] * small + [f"**misses {fault}**" for fault in faults])
        rows.append(
            f"| {name} | {plan.analysis} | {plan.n}:{scenarios[0].n_control} | {promised:.1%} | {power.rate:.1%} | "
            f"{error.rate:.2%} | {failed:.2%} | {(power.penalised + error.penalised) / (2 * replicates):.2%} | "
            f"{verdict} |"
        )
        print(rows[-1], flush=True)
    summary = (
        f"{len(rows)} designs, with {replicates:,} trials each for power and as many for type I error. Of the {large} "
        f"with {SMALL_ARM} or more per arm,\n{large - missed} meet all three bounds, and at most {max(failures):.2%} "
        "of a design's fits fail."
    )
    header = "| design | analysis | treated:controls | promised | simulated | type I | failed | penalised | note |"
    return "\n".join([summary, "", header, "|" + " --- |" * 9, *rows])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10_000)
    text = table(parser.parse_args().replicates)
    page = re.sub(r"(?s)(?<=<!-- table -->\n).*(?=<!-- end -->)", lambda _: text + "\n", PAGE.read_text("utf-8"))
    PAGE.write_text(page, "utf-8")
