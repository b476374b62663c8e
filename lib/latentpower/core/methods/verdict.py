"""The one function that tests a trial, whether it is simulated or real."""

from typing import NamedTuple

import numpy as np

from ..model.normal import Array
from ..tests.distributions import across_doses, dunnett_share
from ..tests.protocol import Protocol, Result, Trials
from .base import Method


class Verdict(NamedTuple):
    """One row for each trial. The tests stand dose by dose."""

    results: list[Result]
    z: Array
    corr: Array
    significant: Array
    winners: Array  # (trials, doses)
    success: Array
    failed: Array  # too few tests had a result for the trial to succeed
    penalised: Array


def judge(
    protocol: Protocol,
    method: Method,
    trials: Trials,
    *,
    quick: bool = False,
    certain: tuple[int, ...] = (),
    compared: Array | None = None,
) -> Verdict:
    """Compare each dose with control, and apply the procedure and the success rule.

    `quick` gives up digits that a simulation cannot see. The `certain` tests count as won, which is the limit of an
    ever larger effect. `compared` (doses, patients) leaves some out of a dose's comparison.
    """
    comparisons = []
    shares = []
    for dose in range(1, protocol.doses + 1):
        own = trials if compared is None else trials.among(compared[dose - 1])
        n_c, n_t = np.bincount(own.arm)[[0, dose]]
        comparisons.append(method.compare_dose(protocol, own, dose, quick=quick))
        shares.append(dunnett_share(comparisons[-1].control_share, n_c, n_t, method.pools_variances(protocol)))
    results = [result for comparison in comparisons for result in comparison.results]
    corr = across_doses([comparison.corr for comparison in comparisons], shares)
    z = np.column_stack([result.z for result in results])
    failed = ~protocol.success.holds(np.isfinite(z).T[None])
    z[:, list(certain)] += np.inf
    significant = protocol.procedure.significant(z, corr)
    winners = np.column_stack([rule.holds(significant.T[None]) for rule in protocol.wins])
    success = protocol.success.holds(significant.T[None])
    penalised = np.any([comparison.penalised for comparison in comparisons], axis=0)
    return Verdict(results, z, corr, significant, winners, success, failed, penalised)
