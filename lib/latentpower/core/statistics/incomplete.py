"""Response among patients who lack some criteria. docs/method.md derives the estimate and its variance."""

from math import prod
from typing import NamedTuple

import numpy as np

from ..model.normal import Array
from ..model.response import Responder

MOST_CELLS = 2**14
_ROUNDS = 20_000
_TOLERANCE = 1e-6  # of a rate, from one round to the next
_TILT = 100  # odds on response, or against it, from which two more fits start


class Responses(NamedTuple):
    """Of the patients in two arms."""

    values: Array  # (trials, patients): 1 or 0 or, for an open patient, the chance of response; NaN if there is none
    sizes: Array  # (arms, trials): so many patients with known responses would give a rate as precise


def is_open(responder: Responder, y: Array) -> Array:
    """Whose response would turn on a value that is missing, for y (..., outcomes, patients)."""
    return responder.observed(np.where(np.isnan(y), np.inf, y)) != responder.observed(y)


def _results(responder: Responder, y: Array) -> Array:
    """(trials, patients, thresholds): 1 for a pass, -1 for a failure, and 0 where the value is missing."""
    return np.where(np.moveaxis(responder.met(y), 0, -1), 1, -1) * ~np.isnan(y[:, responder.outcomes].mT)


def _cells(responder: Responder, patterns: Array) -> Array | None:
    """The results that a complete record could have, (cells, thresholds); None if there are too many."""
    kinds = []
    for outcome in set(responder.outcomes):
        own = np.equal(responder.outcomes, outcome)
        seen = np.unique(np.vstack([patterns * own, own, -1 * own]), axis=0)
        kinds.append(seen[seen.any(axis=1)])
    if prod(map(len, kinds)) > MOST_CELLS:
        return None
    chosen = np.indices(list(map(len, kinds))).reshape(len(kinds), -1)
    return np.sum([kind[rows] for kind, rows in zip(kinds, chosen, strict=True)], axis=0)


def _most_likely(could_be: Array, counts: Array, shares: Array, response: Array) -> Array:
    """The cells' shares for each row of counts, by the EM algorithm from these; NaN if it does not settle."""
    weights = counts / counts.sum(axis=1, keepdims=True)
    for _ in range(_ROUNDS):
        last = shares
        shares = last * (weights / np.maximum(last @ could_be.T, 1e-300) @ could_be)
        if abs((shares - last) @ response).max() < _TOLERANCE * min(1, 100 / counts[0].sum()):
            return shares
    return shares * np.nan


def _one_arm(responder: Responder, results: Array, known: int) -> tuple[Array, float]:
    """Each patient's chance of response, and the arm's effective size.

    The shares of the complete patterns are fitted by maximum likelihood. The rate's variance is the jackknife's, with
    that of a uniform draw from the rates that the data cannot tell apart.
    """
    patients = len(results)
    patterns, pattern_of, counts = np.unique(results, axis=0, return_inverse=True, return_counts=True)
    if (cells := _cells(responder, patterns)) is None or not known:
        return np.full(patients, np.nan), np.nan
    could_be = (patterns @ cells.T == np.count_nonzero(patterns, axis=1)[:, None]) * 1.0
    response = responder.rule.holds(cells.T[None] > 0) * 1.0
    each_fit = np.vstack([counts, counts, counts, counts - np.eye(len(counts))])
    odds = np.array([1, _TILT, 1 / _TILT, *np.ones(len(counts))])
    shares = _most_likely(could_be, each_fit, odds[:, None] ** response, response)
    rate, highest, lowest, *with_one_left_out = shares @ response
    jackknife = np.cov(with_one_left_out, fweights=counts, ddof=0) * (patients - 1) ** 2 / patients
    variance = jackknife + (highest - lowest) ** 2 / 12
    chances = could_be @ (shares[0] * response) / (could_be @ shares[0])
    size = rate * (1 - rate) / variance if rate * (1 - rate) > 0.25 / patients else known
    return chances[pattern_of.ravel()], float(np.clip(size, 1, patients))


def responses(responder: Responder, y: Array, arm: Array, *, missing_fails: bool = False) -> Responses:
    """Where no patient is open, or a missing criterion counts as failed, these are the plain responses."""
    values = responder.observed(y) * 1.0
    sizes = np.outer(np.bincount(arm), np.ones(len(y)))
    if missing_fails or not np.isnan(y).any():
        return Responses(values, sizes)
    open_ones = is_open(responder, y)
    results = _results(responder, y)
    for one, mine in enumerate([arm == 0, arm == 1]):
        for trial in np.flatnonzero(open_ones[:, mine].any(axis=1)):
            known = int((~open_ones[trial, mine]).sum())
            values[trial, mine], sizes[one, trial] = _one_arm(responder, results[trial, mine], known)
    return Responses(values, sizes)
