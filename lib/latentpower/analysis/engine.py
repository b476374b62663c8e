"""Running many simulated trials: in parallel, repeatably, and never twice."""

import os
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from platformdirs import user_cache_path

from ..core.normal import Array
from ..core.power import controls
from ..core.trials import Scenario, least_favourable, run
from ..errors import StudyError
from ..inputs.schema import MAX_REPLICATES
from ..progress import progress
from ..resources import core_fingerprint
from .plan import Plan, whole

SKEW = 0.5  # the SD of a skewed outcome's logarithm, which gives it a skewness of 1.75


@dataclass(frozen=True)
class Tally:
    """One method's results in one scenario."""

    replicates: int
    successes: int
    failed: int
    penalised: int
    variances: Array  # of each trial's estimate, if they were kept

    @property
    def rate(self) -> float:
        return self.successes / self.replicates

    @property
    def se(self) -> float:
        return (self.rate * (1 - self.rate) / self.replicates) ** 0.5

    def compare(self, expected: float) -> int:
        """-1 or 1 if the rate is below or above `expected` by more than chance allows one time in 200; else 0."""
        gap = (self.rate - expected) / (expected * (1 - expected) / self.replicates + 1e-300) ** 0.5
        return int(np.sign(gap)) if abs(gap) > 2.576 else 0

    def summary(self) -> dict[str, Any]:
        rates = {"rejection_rate": self.rate, "monte_carlo_se": self.se}
        return rates | {"failed_fits": self.failed, "penalised_fits": self.penalised}


def scenario_of(plan: Plan, n: int, *, null: bool = False, skewed: bool = False, only: str | None = None) -> Scenario:
    methods = (only,) if only else ("latent", "standard") if plan.design.can_fit else ("standard",)
    skew = np.array([SKEW * o.sign * (o.type == "continuous") for o in plan.study.outcomes]) if skewed else None
    scenario = Scenario(plan.design, controls(n, plan.study.controls_per_treated), n, methods, skew)
    if min(scenario.n_control, n) < 2 or scenario.n_control + n > 2_000_000:
        raise StudyError(f"n: {n:,} cannot be simulated. A trial needs 2 patients in each arm, and 2,000,000 at most.")
    return least_favourable(scenario) if null else scenario


def _content(value: Any) -> Any:
    """A value as nested lists, without the results that its objects have cached."""
    if is_dataclass(value):
        return [_content(getattr(value, part.name)) for part in fields(value)]
    if isinstance(value, tuple | list):
        return [_content(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _cache_file(*inputs: Any) -> Path | None:
    folder = os.environ.get("LATENTPOWER_CACHE") or user_cache_path("latentpower")
    key = sha256(repr([_content(inputs), core_fingerprint()]).encode()).hexdigest()
    return None if folder == "off" else Path(folder) / f"{key}.npy"


def _load(path: Path | None) -> Array | None:
    with suppress(OSError, ValueError, EOFError):  # absent or damaged: simulate again
        return np.load(path) if path else None
    return None


def _store(path: Path | None, result: Array) -> None:
    if path:
        with suppress(OSError):  # a cache that cannot be written costs only time
            path.parent.mkdir(parents=True, exist_ok=True)
            np.save(draft := path.with_name(f"{uuid.uuid4().hex}.draft.npy"), result)
            draft.replace(path)


def _block_size(scenario: Scenario) -> int:
    """How many trials are fitted together: enough to keep numpy busy, few enough to keep memory small."""
    patients, parameters = scenario.n_control + scenario.n_treated, scenario.design.layout.size
    return max(1, min(250, 40_000 // patients, 1_000_000 // parameters**2))


def _block(scenario: Scenario, trials: int, seed: Sequence[int], keep: bool) -> Array:
    """(methods, 3 counts followed by any variances kept). Its seed is its own, so it does not matter who runs it."""
    np.empty(30_000_000, np.uint8)  # once glibc has freed this much at once, it keeps memory instead of paging it anew
    record = run(scenario, trials, np.random.default_rng(seed))
    return np.hstack([record[..., :3].sum(axis=1), record[:, : trials * keep, 3]])


def simulate_all(
    scenarios: Sequence[Scenario],
    replicates: int,
    seed: int,
    *,
    jobs: int | None = None,
    keep_variances: bool = False,
    independent: bool = False,
) -> list[dict[str, Tally]]:
    """Each scenario's tally for each of its methods. Scenarios share random numbers unless they are `independent`."""
    replicates, seed = whole("replicates", replicates, MAX_REPLICATES), whole("seed", seed, 2**128, 0)
    jobs = -1 if jobs in (None, -1) else whole("jobs", jobs, 1024)
    seeds = [(seed, at * independent) for at in range(len(scenarios))]
    files = [_cache_file(s, replicates, key, keep_variances) for s, key in zip(scenarios, seeds, strict=True)]
    results = {at: found for at, path in enumerate(files) if (found := _load(path)) is not None}
    sizes = {at: _block_size(s) for at, s in enumerate(scenarios) if at not in results}
    blocks = {at: range(0, replicates, size) for at, size in sizes.items()}
    tasks = (
        delayed(_block)(scenarios[at], min(sizes[at], replicates - start), (*seeds[at], start), keep_variances)
        for at, starts in blocks.items()
        for start in starts
    )
    if blocks:
        finished = Parallel(n_jobs=jobs, return_as="generator", max_nbytes=None)(tasks)
        with progress(replicates * len(blocks)) as bar:
            for at, starts in blocks.items():
                counts, kept = np.zeros((len(scenarios[at].methods), 3)), []
                for start, part in zip(starts, finished, strict=False):
                    counts += part[:, :3]
                    kept += [part[:, 3:]] * keep_variances
                    bar.update(min(sizes[at], replicates - start))
                results[at] = np.hstack([counts, *kept])
                _store(files[at], results[at])
        next(finished, None)  # lets joblib close the run
    return [
        {
            method: Tally(replicates, int(row[0]), int(row[1]), int(row[2]), row[3:])
            for method, row in zip(scenario.methods, results[at], strict=True)
        }
        for at, scenario in enumerate(scenarios)
    ]
