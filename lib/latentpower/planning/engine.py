"""Running many simulated trials: in parallel, repeatably, and never twice."""

import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass, replace
from hashlib import sha256
from itertools import islice
from math import ceil
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from joblib import Parallel, delayed
from platformdirs import user_cache_path

from ..core.methods import METHODS
from ..core.model.normal import Array
from ..core.simulate.trials import Record, Scenario, run
from ..core.simulate.two_phase import Guesser, run_in_two_phases, train
from ..progress import progress, titled
from ..resources import core_fingerprint

BEYOND_CHANCE = 2.576  # Monte Carlo standard errors: one time in 200, on one side
_MOST_TRIALS_IN_A_BLOCK = 250
_MOST_PATIENTS_IN_A_BLOCK = 40_000
_MOST_HESSIAN_ENTRIES = 1_000_000
_BLOCKS_GUESSED_TOGETHER = 8  # whose doubtful trials are fitted as one block
_ROUNDS = (
    1.5,
    0.5,
    0.5,
    0.5,
    1,
    1,
    2,
    3,
)  # of two-phase sampling: the trials drawn, over those whose precision is wanted
_NEAR_ENOUGH = 1.25  # times the variance that is wanted, after the last of those rounds
_LEAST_VARIANCE = 0.02  # of one trial's verdict: a rate nearer 0 or 1 needs no more precision

Totals = dict[str, Record]  # for each method, its records summed over trials; but `variance` lists those that are kept


@dataclass(frozen=True)
class Tally:
    """One method's results in one scenario."""

    replicates: int
    totals: Record

    @property
    def successes(self) -> int:
        """The trials that succeeded."""
        return int(self.totals.success)

    @property
    def failed(self) -> int:
        """The trials that had no verdict."""
        return int(self.totals.failed)

    @property
    def penalised(self) -> int:
        """The trials with a penalised fit."""
        return int(self.totals.penalised)

    @property
    def variances(self) -> Array:
        """Each trial's squared standard error, if they were kept."""
        return self.totals.variance

    @property
    def rate(self) -> float:
        """The share that succeeded."""
        return self.successes / self.replicates

    @property
    def se(self) -> float:
        """The rate's Monte Carlo standard error."""
        return (self.rate * (1 - self.rate) / self.replicates) ** 0.5

    def share(self, name: str) -> Any:
        """The share of the trials for which a field of the record is true."""
        return (getattr(self.totals, name) / self.replicates).tolist()

    def moments(self) -> tuple[float, float]:
        """The mean and variance of the estimate, over the trials that have one."""
        count = max(self.replicates - self.failed, 1)
        mean = float(self.totals.estimate) / count
        return mean, float(self.totals.square) / count - mean**2

    def of_false_claims(self) -> "Tally":
        """With a win by an ineffective dose as the event that is counted."""
        return Tally(self.replicates, self.totals._replace(success=self.totals.false_claim))

    def compare(self, expected: float) -> int:
        """-1 or 1 if the rate is below or above `expected` by more than chance allows; else 0."""
        gap = (self.rate - expected) / (expected * (1 - expected) / self.replicates + 1e-300) ** 0.5
        return int(np.sign(gap)) if abs(gap) > BEYOND_CHANCE else 0

    def summary(self) -> dict[str, Any]:
        """As a result gives it."""
        rates = {"rejection_rate": self.rate, "monte_carlo_se": self.se}
        return rates | {"failed_fits": self.failed, "penalised_fits": self.penalised}


def _content(value: Any) -> Any:
    """A value as nested lists, without the results that its objects have cached."""
    if is_dataclass(value):
        return [type(value).__name__, *(_content(getattr(value, part.name)) for part in fields(value) if part.init)]
    if isinstance(value, tuple | list):
        return [_content(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.shape, sha256(np.ascontiguousarray(value, float).tobytes()).hexdigest()
    return value.item() if isinstance(value, np.generic) else value


def _cache_file(*inputs: Any) -> Path | None:
    folder = os.environ.get("LATENTPOWER_CACHE") or user_cache_path("latentpower")
    if folder == "off":
        return None
    key = sha256(repr([_content(inputs), core_fingerprint()]).encode()).hexdigest()
    return Path(folder) / f"{key}.npz"


def _load(path: Path | None, methods: Sequence[str]) -> Totals | None:
    if path:
        damaged = OSError, ValueError, EOFError, KeyError, BadZipFile
        with suppress(*damaged), path.open("rb") as stream, np.load(stream) as stored:
            return {method: Record(*(stored[f"{method} {name}"] for name in Record._fields)) for method in methods}
    return None


def _store(path: Path | None, totals: Totals) -> None:
    if path:
        arrays: dict[str, Any] = {}
        for method, record in totals.items():
            arrays |= {f"{method} {name}": part for name, part in record._asdict().items()}
        with suppress(OSError):  # a cache that cannot be written costs only time
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_name(f"{uuid.uuid4().hex}.draft.npz")
            np.savez(draft, **arrays)
            draft.replace(path)


def _block_sizes(scenario: Scenario, replicates: int) -> list[int]:
    """How many trials are fitted together: enough to keep numpy busy, few enough to keep memory small."""
    patients = scenario.n_control + scenario.n_treated
    parameters = scenario.protocol.layout.size
    limits = _MOST_TRIALS_IN_A_BLOCK, _MOST_PATIENTS_IN_A_BLOCK // patients, _MOST_HESSIAN_ENTRIES // parameters**2
    size = max(1, min(limits))
    return [min(size, replicates - start) for start in range(0, replicates, size)]


def _summed(records: dict[str, Record], keep: bool = False) -> Totals:
    totals = {}
    for method, record in records.items():
        summed = Record(*(part.sum(axis=0) for part in record))
        totals[method] = summed._replace(variance=record.variance if keep else np.empty(0))
    return totals


def _generator(seed: Sequence[int]) -> np.random.Generator:
    """A block's seed is its own, so it does not matter who runs it."""
    np.empty(30_000_000, np.uint8)  # once glibc has freed this much at once, it keeps memory instead of paging it anew
    return np.random.default_rng(seed)


def _block(scenario: Scenario, trials: int, seed: Sequence[int], keep: bool) -> Totals:
    return _summed(run(scenario, trials, _generator(seed)), keep)


def _guessed_blocks(scenario: Scenario, guesser: Guesser, blocks: list[int], seed: Sequence[int]) -> Totals:
    return _summed(run_in_two_phases(scenario, guesser, blocks, _generator(seed)))


def _add(first: Record, second: Record) -> Record:
    sums = (one + other for one, other in zip(first[:-1], second[:-1], strict=True))
    return Record._make([*sums, np.concatenate([first.variance, second.variance])])


def _collect(sizes: list[int], finished: Iterator[Totals], bar: Any, totals: Totals) -> Totals:
    for size, block in zip(sizes, islice(finished, len(sizes)), strict=True):
        totals = {method: _add(totals[method], part) if totals else part for method, part in block.items()}
        bar.update(size)
    return totals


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
    seeds = [(seed, at if independent else 0) for at in range(len(scenarios))]
    files = [_cache_file(s, replicates, key, keep_variances) for s, key in zip(scenarios, seeds, strict=True)]
    results = {at: found for at, path in enumerate(files) if (found := _load(path, scenarios[at].methods))}
    waiting = {at: _block_sizes(scenario, replicates) for at, scenario in enumerate(scenarios) if at not in results}
    tasks = (
        delayed(_block)(scenarios[at], size, (*seeds[at], number), keep_variances)
        for at, sizes in waiting.items()
        for number, size in enumerate(sizes)
    )
    if waiting:
        finished = Parallel(n_jobs=jobs or -1, return_as="generator", max_nbytes=None)(tasks)
        with progress(replicates * len(waiting)) as bar:
            for at, sizes in waiting.items():
                results[at] = _collect(sizes, finished, bar, {})
                _store(files[at], results[at])
        next(finished, None)  # lets joblib close the run
    return [{method: Tally(replicates, part) for method, part in results[at].items()} for at in range(len(scenarios))]


def _in_two_phases(scenario: Scenario, replicates: int, seed: int, jobs: int | None) -> Totals:
    (method,) = scenario.methods
    block = _block_sizes(scenario, replicates)[0]
    blocks = [block] * _BLOCKS_GUESSED_TOGETHER
    totals: Totals = {}
    done = 0
    with progress(0) as bar, Parallel(n_jobs=jobs or -1, return_as="generator", max_nbytes=None) as parallel:
        guesser = train(scenario, _generator((seed, 1)))
        for share in _ROUNDS:
            batches = range(done, done + ceil(share * replicates / sum(blocks)))
            done = batches.stop
            bar.total = drawn = done * sum(blocks)
            finished = parallel(delayed(_guessed_blocks)(scenario, guesser, blocks, (seed, 2, at)) for at in batches)
            totals = _collect([sum(blocks)] * len(batches), finished, bar, totals)
            next(finished, None)  # lets joblib close the run
            rate, variance = Tally(drawn, totals[method]).moments()
            wanted = max(rate * (1 - rate), _LEAST_VARIANCE) / replicates
            if variance / drawn <= wanted:
                break
    if variance / drawn > _NEAR_ENOUGH * wanted:  # the guesses are of no use, so every trial is fitted
        return {method: simulate_all([scenario], replicates, seed, jobs=jobs)[0][method].totals}
    shares = Record(*(part / drawn for part in totals[method]))
    return {method: Record(*((replicates * share.clip(0, 1)).round() for share in shares))}


def simulate_in_two_phases(scenario: Scenario, replicates: int, seed: int, jobs: int | None = None) -> Tally:
    """The claims of the scenario's one method, as precisely as so many trials would give them, from fewer fits."""
    (method,) = scenario.methods
    if not METHODS[method].modelled:  # its test costs no more than a guess
        return simulate_all([scenario], replicates, seed, jobs=jobs)[0][method]
    path = _cache_file(scenario, replicates, seed, "two phases")
    if (totals := _load(path, scenario.methods)) is None:
        _store(path, totals := _in_two_phases(scenario, replicates, seed, jobs))
    return Tally(replicates, totals[method])


def _silently(scenario: Scenario, replicates: int, seed: int) -> Tally:
    with titled(None):
        return simulate_in_two_phases(scenario, replicates, seed, jobs=1)


def simulate_claims(scenarios: Sequence[Scenario], replicates: int, seed: int) -> list[dict[str, Tally]]:
    """As `simulate_all`, but a latent method's trials are sampled in two phases, and only their claims are tallied."""
    apart = [replace(scenario, methods=(method,)) for scenario in scenarios for method in scenario.methods]
    tasks = (delayed(_silently)(scenario, replicates, seed) for scenario in apart)
    tallies = []
    with progress(replicates * len(apart)) as bar:
        for tally in Parallel(n_jobs=-1, return_as="generator", max_nbytes=None)(tasks):
            tallies.append(tally)
            bar.update(replicates)
    return [{method: tallies.pop(0) for method in scenario.methods} for scenario in scenarios]
