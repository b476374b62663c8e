"""Two-phase sampling: guess every trial's verdict from its summaries, and fit mostly those that are in doubt.

Each fitted trial corrects the guesses by its own error over its chance of being fitted, so a rate is unbiased however
poor they are. Poor guesses cost only time.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..methods import METHODS, judge
from ..model.normal import Array
from ..model.response import Responder
from ..tests.protocol import Protocol, Trials
from .trials import Record, Scenario, claims, draw

TRAINING = 250  # trials, all fitted, from which the guesses are learnt
_ERROR_SCALES = np.repeat([1, 2], 6)  # of the training errors that are added to a guess: surprises are costly
_RIDGE = 0.3
_REACH = 3  # of a statistic from its median, beyond which its size is not worth learning
_FITTED = 0.4  # times a guess's SD is its trial's chance of being fitted
_LEAST_DOUBT = 0.003  # a variance that every guess is taken to have


def _summaries(protocol: Protocol, trials: Trials, arm: int) -> Array:
    """An arm's means and products of the values, and its shares that pass each test's thresholds: (trials, many)."""
    _, covariates, y = trials.among(trials.arm == arm)
    counted = [~np.isnan(y[:, 0])]
    for estimand in protocol.estimands:
        if isinstance(estimand, Responder):
            counted.append(estimand.at(covariates).observed(y))
    for k in protocol.layout.discrete:
        counted += [y[:, k] >= code for code in range(1, protocol.layout.levels[k])]
    shares = np.mean(counted, axis=-1).T
    values = np.concatenate([np.ones_like(y[:, :1]), np.where(np.isnan(y), 0, y), covariates], axis=1)
    first, second = np.tri(values.shape[1], dtype=bool).T.nonzero()
    products = (values @ values.mT)[:, first, second] / y.shape[-1]
    return np.hstack([shares, np.sqrt(shares), np.sqrt(1 - shares), products])


def _by_dose(protocol: Protocol, trials: Trials) -> Array:
    """Each dose's summaries beside the controls': (doses, trials, many)."""
    control, *doses = (_summaries(protocol, trials, arm) for arm in range(protocol.doses + 1))
    return np.array([np.hstack([control, dose]) for dose in doses])


@dataclass(frozen=True)
class Guesser:
    """A ridge regression of each dose's statistics on its summaries."""

    centre: Array  # (doses, 1, many)
    slopes: Array  # (doses, many, tests)
    mean: Array  # of every dose's statistics
    errors: Array  # (trials, those statistics): of the guess at each training trial, made without it

    @classmethod
    def trained(cls, scenario: Scenario, trials: Trials, z: Array) -> "Guesser":
        """On these trials, and their statistics. One that is missing counts as low."""
        summaries = _by_dose(scenario.protocol, trials)
        z = np.nan_to_num(z, nan=0, posinf=0)
        z = z.clip(np.median(z, axis=0) - _REACH, np.median(z, axis=0) + _REACH)
        by_dose = np.array(np.hsplit(z - z.mean(axis=0), len(summaries)))
        centre = summaries.mean(axis=1, keepdims=True)
        sd = summaries.std(axis=1, keepdims=True)
        sd[sd < 1e-9] = np.inf
        x = (summaries - centre) / sd
        solved = np.linalg.solve(x.mT @ x + _RIDGE * np.eye(x.shape[-1]), x.mT)
        leverage = (solved.mT * x).sum(axis=-1, keepdims=True)
        left_out = (by_dose - x @ (solved @ by_dose)) / (1 - leverage)
        return cls(centre, solved @ by_dose / sd.mT, z.mean(axis=0), np.hstack(list(left_out)))

    def chances(self, scenario: Scenario, trials: Trials, rng: np.random.Generator) -> dict[str, Array]:
        """Of each claim, in each trial."""
        guesses = self.mean + np.hstack(list((_by_dose(scenario.protocol, trials) - self.centre) @ self.slopes))
        count, tests = guesses.shape
        errors = rng.choice(self.errors, (len(_ERROR_SCALES), count))
        z = (guesses + _ERROR_SCALES[:, None, None] * errors).reshape(-1, tests)
        z[:, list(scenario.certain)] = np.inf
        procedure = scenario.protocol.procedure
        if procedure.multiplicity == "max-t":  # Bonferroni's verdicts are near enough for a guess, and far quicker
            own = procedure.primary
            z[:, own] = np.where(z[:, own] > -ndtri(procedure.alpha / len(own)), np.inf, -np.inf)
        found = claims(scenario, procedure.significant(z, np.eye(tests)[None]))
        return {name: made.reshape(-1, count, *made.shape[1:]).mean(axis=0) for name, made in found.items()}


def train(scenario: Scenario, rng: np.random.Generator) -> Guesser:
    """For the scenario's first method."""
    drawn = draw(scenario, TRAINING, rng)
    return Guesser.trained(scenario, drawn, judge(scenario.protocol, METHODS[scenario.methods[0]], drawn, quick=True).z)


def run_in_two_phases(
    scenario: Scenario, guesser: Guesser, blocks: list[int], rng: np.random.Generator
) -> dict[str, Record]:
    """A record whose claims have the right means. Its `estimate` is the term for one, and the rest are 0.

    That one is found most precisely. It is a false claim if there can be one, and otherwise success.
    """
    main = "false_claim" if scenario.ineffective else "success"
    guessed, chosen, weights, kept = [], [], [], []
    for block in blocks:
        drawn = draw(scenario, block, rng)
        guessed.append(guesser.chances(scenario, drawn, rng))
        doubt = guessed[-1][main] * (1 - guessed[-1][main])
        if not scenario.ineffective:  # each test's power is wanted too, less precisely
            each = guessed[-1]["significant"]
            doubt = np.maximum(doubt, (each * (1 - each)).mean(axis=1) / 4)
        chance = _FITTED * np.sqrt(doubt + _LEAST_DOUBT)
        chosen.append(rng.random(block) < chance)
        weights.append(1 / chance[chosen[-1]])
        kept.append((drawn.covariates[chosen[-1]], drawn.y[chosen[-1]]))
    method = scenario.methods[0]
    fitted = Trials(drawn.arm, *map(np.concatenate, zip(*kept, strict=True)))
    rows = np.concatenate(chosen)
    terms = {name: np.concatenate([block[name] for block in guessed]) for name in guessed[0]}
    if rows.any():
        verdict = judge(scenario.protocol, METHODS[method], fitted, quick=True, certain=scenario.certain)
        for name, made in claims(scenario, verdict.significant).items():
            terms[name][rows] += ((made - terms[name][rows]).T * np.concatenate(weights)).T
    unknown = dict.fromkeys(Record._fields, np.zeros(len(rows)))
    return {method: Record(**unknown | terms | {"estimate": terms[main], "square": terms[main] ** 2})}
