"""The `standard` method's named tests on random designs, and its level when criteria are missing."""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from random_designs import Keys, random_designs
from validate import CLOSE, MOST_ERROR, SHORT, _summary, _table, check, write

from latentpower import StudyError, StudyWarning, load_study
from latentpower.core.model.response import Responder
from latentpower.core.model.rules import Rule
from latentpower.core.statistics.incomplete import is_open, responses
from latentpower.core.statistics.proportions import Arms

NAMED = {
    "Fisher's": {"proportions_test": "fisher"},
    "continuity-corrected": {"proportions_test": "continuity-corrected"},
    "joint": {"dose_analysis": "joint"},
}
# Who responds, the patients in an arm, and the share of each later criterion that the arms lack.
INCOMPLETE = [
    ("both of 2", Rule.at_least(2, 2), 100, (0.05, 0.3)),
    ("2 of 3", Rule.at_least(2, 3), 50, (0.05, 0.3)),
    ("all of 4", Rule.at_least(4, 4), 100, (0.05, 0.2)),
    ("2, and 3 of 5 more", Rule.at_least(3, 7, (0, 1)), 100, (0.02, 0.15)),
]


def naming(keys: Keys, seed: int, count: int) -> Iterator[Keys]:
    """The first random designs that can take these keys."""
    for study in random_designs(seed, 1000, 0.45, "standard"):
        with suppress(StudyError):
            load_study(study | keys)
            yield study | keys
            if not (count := count - 1):
                return


def stratified(rng: np.random.Generator, file: Path) -> Keys:
    """A design from a simulated pilot, whose sites are of unequal sizes and differ in their patients."""
    sites = int(rng.integers(2, 7))
    site = rng.choice(sites, 600, p=rng.dirichlet(np.full(sites, 4)))
    arm = np.arange(600) % 2
    latent = rng.normal(0, 0.6, sites)[site] + rng.uniform(0.35, 0.7) * arm + rng.normal(0, 0.6, 600)
    scores = latent + rng.normal(0, 0.8, (2, 600))
    pd.DataFrame({"arm": arm, "site": site, "A": scores[0], "B": (scores[1] > 0) * 1}).to_csv(file, index=False)
    outcomes = [{"name": "A", "type": "continuous", "responder": 0}, {"name": "B", "type": "binary", "responder": 1}]
    endpoint = str(rng.choice(["composite", "composite", "co-primary"]))
    pilot = {"file": str(file), "arm": "arm", "treated": 1, "strata": "site"}
    return {"endpoint": endpoint, "method": "standard", "outcomes": outcomes, "pilot": pilot}


def incomplete_row(name: str, rule: Rule, n: int, lacking: tuple[float, float], trials: int, seed: int) -> str:
    """The first criterion is always recorded, and those who meet it lack the others nearly four times as often."""
    rng = np.random.default_rng(seed)
    y = (rng.normal(size=(trials, 1, 2 * n)) + rng.normal(size=(trials, rule.size, 2 * n))) / 2**0.5
    arm = np.repeat([0, 1], n)
    chance = np.array(lacking)[arm] * np.where(y[:, :1] >= -0.2, 1.5, 0.4)
    y[:, 1:][rng.random(y[:, 1:].shape) < chance] = np.nan
    responder = Responder(tuple(range(rule.size)), (-0.2,) * rule.size, rule)
    found = responses(responder, y, arm)
    arms = Arms(found.values[:, :n].mean(axis=1), found.values[:, n:].mean(axis=1), *found.sizes)
    z = (arms.treated - arms.control) / np.sqrt(arms.variance(0))
    open_ones = " and ".join(f"{is_open(responder, y)[:, arm == one].mean():.0%}" for one in (0, 1))
    return f"| {name} | {n} | {open_ones} | {(z > 1.96).mean():.2%} | {(z < -1.96).mean():.2%} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2312)
    parser.add_argument("--trials", type=int, default=20_000)
    parser.add_argument("--designs", type=int, default=8, help="of each kind")
    args = parser.parse_args()
    warnings.simplefilter("ignore", StudyWarning)
    rng = np.random.default_rng(args.seed)
    with tempfile.TemporaryDirectory() as folder:
        kinds = {name: naming(keys, args.seed + at, args.designs) for at, (name, keys) in enumerate(NAMED.items())}
        kinds["stratified"] = (stratified(rng, Path(folder, f"{at}.csv")) for at in range(args.designs))
        groups = {name: [check(study, args.trials, args.seed) for study in studies] for name, studies in kinds.items()}
    headings = ["test", "designs", f"within {100 * CLOSE:g} points", "simulated less promised", "largest type I error"]
    write("named", _table(headings, [_summary(name, group) for name, group in groups.items()]))
    rows = [incomplete_row(*case, args.trials // 5, args.seed + at) for at, case in enumerate(INCOMPLETE)]
    headings = ["responds on", "per arm", "open", "false wins by the arm that lacks more", "by the other"]
    write("incomplete", _table(headings, rows))
    checked = [one for group in groups.values() for one in group]
    gaps = np.array([one.gap for one in checked])
    too_liberal = max(one.worst_error for one in checked) > MOST_ERROR
    return int(too_liberal or gaps.min() < -SHORT or (abs(gaps) <= CLOSE).mean() < 0.95)


if __name__ == "__main__":
    raise SystemExit(main())
