"""Two more cautious tests of the shares who respond. Neither takes covariates."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, betaincinv, ndtri, roots_legendre

from ..model.normal import Array
from ..tests.protocol import Protocol, Result, Test, Trials
from .proportions import Arms, Proportions

_NODES = 400
_EDGE = 1e-300


@dataclass(frozen=True)
class ContinuityCorrected(Proportions):
    """Yates's test: the pooled one, with the difference moved towards the null by half a patient in each arm."""

    name = "corrected"

    def correction(self, n_c: Array, n_t: Array) -> Array:
        return (1 / n_c + 1 / n_t) / 2


def _melded(arms: Arms, null: float) -> Array:
    """The p-value of a difference of `null` or less, from the arms' Clopper-Pearson distributions.

    For a null of 0 it is Fisher's (Fay, Proschan and Brittain, 2015). The counts need not be whole.
    """
    controls = arms.control * arms.n_c
    treated = arms.treated * arms.n_t
    nodes, weights = roots_legendre(_NODES)
    upper = betaincinv(controls + 1, np.maximum(arms.n_c - controls, _EDGE), (nodes[:, None] + 1) / 2)
    below = betainc(np.maximum(treated, _EDGE), arms.n_t - treated + 1, np.clip(upper + null, 0, 1))
    return weights @ below / 2


def _deviate(arms: Arms, null: float) -> Array:
    """Of the one-sided p-value."""
    from scipy.stats import hypergeom  # slow to import

    counts = np.array(np.broadcast_arrays(arms.control * arms.n_c, arms.treated * arms.n_t, arms.n_c, arms.n_t))
    controls, treated, n_c, n_t = whole = counts.round()
    if null == 0 and abs(counts - whole).max() < 1e-6:
        p = hypergeom.sf(treated - 1, n_c + n_t, controls + treated, n_t)
    else:
        p = _melded(arms, null)
    return -ndtri(np.clip(p, _EDGE, 1 - 1e-16))


@dataclass(frozen=True)
class Fisher(ContinuityCorrected):
    """Fisher's exact test, with the melded interval that agrees with it. In large samples it is Yates's."""

    name = "fisher"

    def deviate(self, arms: Arms, null: float) -> Array:
        return _deviate(arms, null)

    def run(self, protocol: Protocol, test: Test, trials: Trials) -> tuple[Result, Array]:
        arms, responded = self.counted(protocol, test, trials)
        result, by_patient = self.compared(arms, responded, test, trials)
        swapped = Arms(arms.treated, arms.control, arms.n_t, arms.n_c)

        def z_at(null: float) -> Array:
            return np.maximum(_deviate(arms, null), 0) - np.maximum(_deviate(swapped, -null), 0)

        return result._replace(z_at=z_at, one_sided=_deviate(arms, 0)), by_patient
