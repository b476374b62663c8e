"""The paper's formula for a size, which counts every latent value as measured."""

from ..power.design import Design
from ..power.law import LawOfSizes, known_variance_law
from .base import MAX_LATENT_DISCRETE, Method
from .latent import LATENT, Latent
from .standard import STANDARD


class Nominal(Latent):
    """It sizes a latent analysis, where the model can be fitted."""

    name = "nominal"
    is_analysis = False

    def analysis(self, discrete: int) -> Method:
        return LATENT if discrete <= MAX_LATENT_DISCRETE else STANDARD

    def law(self, design: Design, ratio: float, finite: bool) -> LawOfSizes:
        tests = design.protocol.tests
        if tests[0].composite:  # for this, the paper uses the latent analysis's variance
            return super().law(design, ratio, False)
        rows = [test.outcomes[0] for test in tests]
        distance = design.effects - design.at_margins(range(len(tests)))
        return known_variance_law(distance[rows], design.model.cov[rows][:, rows])


NOMINAL = Nominal()
