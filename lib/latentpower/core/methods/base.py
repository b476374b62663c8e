"""What every method of analysis can say and do."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from ..model.parameters import Layout
from ..power.curve import Curve
from ..power.design import Design
from ..power.law import LawOfSizes
from ..statistics.base import Scale
from ..tests.protocol import Comparison, Fitting, Protocol, Test, Trials

MAX_LATENT_DISCRETE = 4  # discrete outcomes that the latent model can take


class Method(ABC):
    """A way to test a two-arm trial, with the law of its statistics. The rest of the library asks only these traits."""

    name: str  # as a study file gives it
    assumes: str  # completes "It assumes ..."
    biased_if = ""  # completes "It is biased if ..."
    modelled = True  # its tests come from a fit of the latent model
    by_arm = False  # each arm has a model of its own
    by_rank = False  # it sees only the order of each score's values
    takes_unequal_variances = False
    composite_only = False
    is_analysis = True  # and not only a formula for a size

    def fittings(self, layout: Layout) -> list[Fitting]:
        """The latent models that it fits to a trial, or else to a pilot."""
        return [Fitting(layout, (0, 1))]

    def analysis(self, discrete: int) -> "Method":
        """The method that a trial with so many discrete outcomes runs, if it was sized by this one."""
        return self

    def pools_variances(self, protocol: Protocol) -> bool:
        """Whether it takes the arms to have one variance."""
        return not self.by_arm

    @abstractmethod
    def scale(self, protocol: Protocol, test: Test) -> Scale:
        """What its estimate is, in this test."""

    @abstractmethod
    def compare(self, protocol: Protocol, trials: Trials, *, quick: bool = False) -> Comparison:
        """Run every test on two-arm trials. `quick` gives up digits that a simulation cannot see."""

    def compare_dose(self, protocol: Protocol, trials: Trials, dose: int, *, quick: bool = False) -> Comparison:
        """Run every test of one dose, given all the arms."""
        return self.compare(protocol, trials.against_control(dose), quick=quick)

    @abstractmethod
    def law(self, design: Design, ratio: float, finite: bool) -> LawOfSizes:
        """Of one dose's statistics, with `ratio` controls for each treated patient. Unless `finite`, it is normal."""

    def curve(self, design: Design, ratio: float, finite: bool) -> Curve:
        """The design's power by formula."""
        protocol = design.protocol
        laws = tuple(self.law(dose, ratio, finite) for dose in design.by_dose())
        return Curve(laws, ratio, protocol.procedure, protocol.success, self.pools_variances(protocol))

    def __reduce__(self) -> tuple[Callable[[str], "Method"], tuple[str]]:
        """There is one object for each method, in a copy or a pickle too."""
        return _named, (self.name,)


def _named(name: str) -> Method:
    from . import METHODS

    return METHODS[name]
