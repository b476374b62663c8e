"""From the number analysed on each dose to the numbers in every arm."""

from dataclasses import dataclass

from ..core.power.curve import controls
from ..core.power.design import round_up
from ..study.combinations import counts_dropouts
from ..study.schema import Study


@dataclass(frozen=True)
class Allocation:
    """Throughout, n is the number of patients analysed on one dose."""

    ratio: float
    doses: int
    lost: tuple[float, float]  # the shares of the controls and of the treated who are enrolled, but not analysed

    @classmethod
    def of(cls, study: Study) -> "Allocation":
        """Dropouts who count as failures are analysed."""
        return cls(study.ratio, len(study.doses or [1]), (0, 0) if counts_dropouts(study) else study.lost)

    def controls(self, n: int) -> int:
        """The controls to analyse."""
        return controls(n, self.ratio)

    def total(self, n: int) -> int:
        """The patients to analyse."""
        return n * self.doses + self.controls(n)

    def enrol(self, n: int) -> tuple[int, int]:
        """The patients to enrol on each dose, and the controls."""
        return round_up(n / (1 - self.lost[1])), round_up(self.controls(n) / (1 - self.lost[0]))

    def total_to_enrol(self, n: int) -> int:
        """The patients to enrol."""
        treated, control = self.enrol(n)
        return treated * self.doses + control
