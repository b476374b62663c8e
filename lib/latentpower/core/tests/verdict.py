"""The one function that tests a trial, whether it is simulated or real."""

from typing import NamedTuple

import numpy as np

from ..model.normal import Array
from ..power.law import across_doses
from .latent import latent_comparison
from .protocol import STANDARD, Protocol, Test, Trials
from .standard import standard_comparison


class Verdict(NamedTuple):
    """One row for each trial. The tests stand dose by dose."""

    tests: list[Test]
    z: Array
    corr: Array
    significant: Array
    winners: Array  # (trials, doses)
    failed: Array  # no dose had enough tests with a result
    penalised: Array

    @property
    def success(self) -> Array:
        return np.asarray(self.winners.any(axis=1))


def judge(
    protocol: Protocol, method: str, trials: Trials, *, quick: bool = False, granted: tuple[int, ...] = ()
) -> Verdict:
    """Compare each dose with control, and apply the multiplicity procedure.

    `quick` gives up digits that a simulation cannot see. The `granted` tests count as won, which is the limit of an
    ever larger effect.
    """
    testing = protocol.testing
    comparisons = []
    shares = []
    for dose in range(1, testing.doses + 1):
        pair = trials.against_control(dose)
        if method == STANDARD:
            comparisons.append(standard_comparison(protocol, pair))
        else:
            comparisons.append(latent_comparison(protocol, method, pair, quick=quick))
        shares.append(protocol.dunnett_share(method, comparisons[-1].control_share, *np.bincount(pair.arm)))
    tests = [test for comparison in comparisons for test in comparison.tests]
    corr = across_doses([comparison.corr for comparison in comparisons], shares)
    z = np.column_stack([test.z for test in tests])
    failed = np.asarray(~testing.winners(np.isfinite(z)).any(axis=1))
    z[:, list(granted)] = np.inf
    significant = testing.significant(z, corr) & ~failed[:, None]
    penalised = np.any([comparison.penalised for comparison in comparisons], axis=0)
    return Verdict(tests, z, corr, significant, testing.winners(significant), failed, penalised)
