"""What the public functions return. Each field is also a key of the command's --json."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from html import escape
from typing import Any


def percent(value: float, digits: int = 1) -> str:
    """A probability as text. One that is not certain never rounds to 100%."""
    text = f"{value:.{digits}%}"
    return f">{1 - 10 ** -(digits + 2):.{digits}%}" if text.startswith("100") and value < 1 else text


def digits(value: float, count: int = 3) -> str:
    """To `count` significant digits, with no exponent at everyday sizes."""
    rounded = float(f"{value:.{count}g}")
    return f"{value:,.0f}" if 10**count <= abs(rounded) < 1e12 else f"{rounded + 0:g}"


def interval(measure: dict[str, Any], show: Callable[[float], str] = digits) -> str:
    limits = "no interval" if measure["low"] is None else f"{show(measure['low'])} to {show(measure['high'])}"
    return f"{show(measure['estimate'])} ({limits})"


class _Result:
    warnings: list[str]

    def _rows(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data."""
        return {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("_")}  # type: ignore[arg-type]

    def __str__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join(f"{name:<{width}}  {value}" for name, value in rows)

    def _repr_html_(self) -> str:
        rows = self._rows() + [("Warning", text) for text in self.warnings]
        cell = 'style="text-align:left"'
        body = "".join(
            f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(value)}</td></tr>" for name, value in rows
        )
        return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'


@dataclass(frozen=True)
class Power(_Result):
    """A design at one size."""

    endpoint: str
    method: str
    n_treatment: int
    n_control: int
    n_total: int
    n_enrol: int
    n_enrol_treatment: int
    n_enrol_control: int
    power: float
    real_power: float | None
    familywise_error: float
    risk_difference: float | None
    variance: float | None
    response_control: float | None
    response_treatment: float | None
    power_alone: dict[str, float]
    warnings: list[str]

    def __float__(self) -> float:
        return self.power

    def _rows(self) -> list[tuple[str, str]]:
        rows = [
            ("Design", f"{self.endpoint} endpoint, {self.method} method"),
            ("Enrol", f"{self.n_enrol} ({self.n_enrol_treatment} treated, {self.n_enrol_control} controls)"),
            ("Analyse", f"{self.n_total} ({self.n_treatment} treated, {self.n_control} controls)"),
            ("Power", percent(self.power)),
        ]
        if self.real_power is not None and (self.method == "nominal" or self.real_power != self.power):
            rows.append(("Real power", percent(self.real_power)))
        rows.append(("Familywise error", f"{percent(self.familywise_error, 2)}, one-sided"))
        if self.response_control is not None and self.response_treatment is not None:
            rows.append(("Response", f"{self.response_treatment:.1%} treated, {self.response_control:.1%} controls"))
        if self.risk_difference is not None:
            rows.append(("Risk difference", digits(self.risk_difference)))
        return rows + [(f"{name} alone", self._alone(name)) for name in self.power_alone]

    def _alone(self, name: str) -> str:
        return f"power {percent(self.power_alone[name])}"


@dataclass(frozen=True)
class SampleSize(Power):
    """A design at the smallest size that reaches its target power."""

    n_alone: dict[str, int | None]
    _uncertainty: Callable[[], dict[str, Any] | None] = field(repr=False, compare=False)

    @cached_property
    def uncertainty(self) -> dict[str, Any] | None:
        """What the pilot's own uncertainty does to the size, worked out when first asked for; None without a pilot."""
        return self._uncertainty()

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"uncertainty": self.uncertainty}

    def _rows(self) -> list[tuple[str, str]]:
        if (found := self.uncertainty) is None:
            return super()._rows()
        low, high, safe = (found[key] or "unbounded" for key in ("n_low", "n_high", "n_conservative"))
        return super()._rows() + [
            ("Treated, 95% interval", f"{low} to {high}"),
            ("Treated, conservative", f"{safe} (an 80% chance of being enough)"),
            ("Assurance", percent(found["assurance"])),
        ]

    def _alone(self, name: str) -> str:
        return super()._alone(name) + (f"; would need {self.n_alone[name]} treated" if self.n_alone[name] else "")


@dataclass(frozen=True)
class Fit(_Result):
    """The latent model fitted to a pilot."""

    loglik: float
    risk_difference: float | None
    risk_difference_se: float | None
    measures: dict[str, dict[str, float | None]]
    effects: dict[str, dict[str, float]]
    correlation: list[list[float]]
    n_read: int
    n_used: int
    left_out: dict[str, int]
    penalised: bool
    warnings: list[str]
    _standard: Callable[[], dict[str, Any] | None] = field(repr=False, compare=False)

    @cached_property
    def standard(self) -> dict[str, Any] | None:
        """The logistic regression of response, worked out when first asked for."""
        return self._standard()

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"standard": self.standard}

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("Patients", f"{self.n_read} read, {self.n_used} used")]
        rows += [("Left out", f"{count}: {reason}") for reason, count in self.left_out.items()]
        rows.append(
            ("Log-likelihood", f"{self.loglik:.3f}" + (", at the penalised estimate" if self.penalised else ""))
        )
        rows += [(f"Benefit on {name}", interval(effect)) for name, effect in self.effects.items()]
        standard = self.standard or {}
        for key, measure in self.measures.items():
            beside = f"; standard analysis {interval(standard[key])}" if key in standard else ""
            rows.append((key.replace("_", " ").capitalize(), interval(measure) + beside))
        if standard.get("bias_reduced") or "problem" in standard:
            rows.append(("Standard analysis", standard.get("problem", "bias-reduced (Firth), because of separation")))
        return [*rows, ("Intervals", "95%")]


@dataclass(frozen=True)
class Simulation(_Result):
    """Simulated trials. The top-level rates are those of the study's analysis; `methods` has each analysis's."""

    rejection_rate: float
    monte_carlo_se: float
    failed_fits: int
    penalised_fits: int
    method: str
    methods: dict[str, dict[str, Any]]
    null: bool
    n_treatment: int
    n_control: int
    replicates: int
    seed: int
    warnings: list[str]

    def _rows(self) -> list[tuple[str, str]]:
        size = f"{self.replicates} of {self.n_treatment} treated and {self.n_control} controls, seed {self.seed}"
        rows = [("Simulated trials", size)]
        for name, one in self.methods.items():
            rate = f"{one['rejection_rate']:.2%} (Monte Carlo SE {one['monte_carlo_se']:.2%})"
            fits = f"{one['failed_fits']} failed fits" + f", {one['penalised_fits']} penalised" * (name == "latent")
            rows.append((f"{'Type I error' if self.null else 'Power'}, {name}", f"{rate}; {fits}"))
        return rows
