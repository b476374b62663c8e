"""The paper's analysis: one latent model, in which treatment shifts each outcome's mean."""

from ..power.design import Design
from ..power.latent_law import latent_law
from ..power.law import LawOfSizes
from ..statistics.base import Scale
from ..tests.latent import latent_comparison
from ..tests.protocol import Comparison, Protocol, Test, Trials
from .base import Method


class Latent(Method):
    """Fit the joint model, and test its estimates. A variant changes the `fittings`, or what they are fitted to."""

    name = "latent"
    assumes = "normal outcomes, which treatment only shifts"
    biased_if = "a continuous outcome is not normal, or treatment changes its spread"

    def scale(self, protocol: Protocol, test: Test) -> Scale:
        if not isinstance(test.estimand, int):
            return Scale.RATE
        return Scale.SHIFT if protocol.layout.levels[test.estimand] else Scale.MEAN

    def compare(self, protocol: Protocol, trials: Trials, *, quick: bool = False) -> Comparison:
        return latent_comparison(protocol, self.fittings(protocol.layout), trials, quick=quick, by_rank=self.by_rank)

    def law(self, design: Design, ratio: float, finite: bool) -> LawOfSizes:
        return latent_law(design, self.fittings(design.layout), ratio, finite)


LATENT = Latent()
