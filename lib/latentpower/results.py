"""What the public functions return. Each field is also a key of the command's --json."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from html import escape
from typing import Any

from .errors import counted
from .wording import digits, interval, p_value, percent, sides, stated

Rows = list[tuple[str, str]]
Keyed = dict[str, dict[str, Any]]


def _outcome_rows(outcomes: Keyed) -> Rows:
    return [(name, described["text"]) for name, described in outcomes.items()]


def _patient_rows(read: int, used: int, left_out: dict[str, int], arms: Keyed) -> Rows:
    rows = [("Patients", f"{read} read, {used} used")]
    rows += [("Left out", f"{count}: {reason}") for reason, count in left_out.items()]
    if len(arms) > 1:
        rows.append(("Arms", "; ".join(f"{name} is {a['label']} ({a['patients']})" for name, a in arms.items())))
    return rows


def _account_rows(account: list[str]) -> Rows:
    return [("" if at else "Data", sentence) for at, sentence in enumerate(account)]


class _Result:
    warnings: list[str]

    def _rows(self) -> Rows:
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
    approximation: str
    simulated_trials: int
    alpha: float
    sided: int
    power_by_dose: dict[str, float] | None
    power_all_doses: float | None
    outcomes: Keyed
    warnings: list[str]
    power_by_test: dict[str, float] = field(default_factory=dict, kw_only=True)
    hierarchy: list[str] = field(default_factory=list, kw_only=True)  # those of its keys that the study states
    data_read: list[str] = field(default_factory=list, kw_only=True)

    def __float__(self) -> float:
        return self.power

    def _arms(self, treated: int, controls: int) -> str:
        where = f"on each of {len(self.power_by_dose)} doses" if len(self.power_by_dose or ()) > 1 else "treated"  # type: ignore[arg-type]
        return f"({treated} {where}, {controls} controls)"

    def _power_rows(self) -> Rows:
        power = percent(self.power)
        if "success" in self.hierarchy:
            power += " for success as stated"
        elif self.power_by_dose:
            power += " that any dose wins"
        if self.simulated_trials:
            power += f", settled by simulation ({self.simulated_trials:,} trials)"
        rows = [("Power", power)]
        if self.real_power is not None and self.approximation != "finite":
            rows.append(("Real power", percent(self.real_power)))
        if self.power_by_dose and self.power_all_doses is not None:
            rows += [(f"Power, {name}", percent(value)) for name, value in self.power_by_dose.items()]
            rows.append(("Power, all doses", percent(self.power_all_doses)))
        if self.hierarchy:
            rows += [(f"Significant, {title_of_test(name)}", percent(one)) for name, one in self.power_by_test.items()]
        return rows

    def _rows(self) -> Rows:
        rows = [
            ("Design", f"{self.endpoint} endpoint, {self.method} method"),
            ("Enrol", f"{self.n_enrol} {self._arms(self.n_enrol_treatment, self.n_enrol_control)}"),
            ("Analyse", f"{self.n_total} {self._arms(self.n_treatment, self.n_control)}"),
            *self._power_rows(),
            ("Level", f"{stated(self.alpha)}, {sides(self.sided)}"),
            ("Familywise error", f"{percent(self.familywise_error, 2)}, one-sided"),
        ]
        if self.response_control is not None and self.response_treatment is not None:
            rows.append(("Response", f"{self.response_treatment:.1%} treated, {self.response_control:.1%} controls"))
        if self.risk_difference is not None:
            rows.append(("Risk difference", digits(self.risk_difference)))
        rows += _outcome_rows(self.outcomes) + _account_rows(self.data_read)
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

    def _rows(self) -> Rows:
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

    method: str
    loglik: float | None
    risk_difference: float | None
    risk_difference_se: float | None
    measures: Keyed
    effects: Keyed
    correlation: list[list[float]]
    correlation_treatment: list[list[float]] | None
    n_read: int
    n_used: int
    left_out: dict[str, int]
    arms: Keyed
    outcomes: Keyed
    penalised: bool
    warnings: list[str]
    _standard: Callable[[], dict[str, Any] | None] = field(repr=False, compare=False)
    data_read: list[str] = field(default_factory=list, kw_only=True)

    @cached_property
    def standard(self) -> dict[str, Any] | None:
        """The logistic regression of response, worked out when first asked for."""
        return self._standard()

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"standard": self.standard}

    def _rows(self) -> Rows:
        rows = _patient_rows(self.n_read, self.n_used, self.left_out, self.arms) + _outcome_rows(self.outcomes)
        rows += _account_rows(self.data_read)
        loglik = "none: the scores are fitted by rank" if self.loglik is None else f"{self.loglik:.3f}"
        if self.correlation_treatment is not None and self.loglik is not None:
            loglik += ", of a model for each arm"
        if self.penalised:
            loglik += ", at the penalised estimate"
        rows.append(("Log-likelihood", loglik))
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
    methods: Keyed
    rate_by_dose: dict[str, float] | None
    rate_all_doses: float | None
    null: bool
    n_treatment: int
    n_control: int
    replicates: int
    seed: int
    warnings: list[str]

    def _rows(self) -> Rows:
        treated = "on each dose" if self.rate_by_dose else "treated"
        size = f"{self.replicates} of {self.n_treatment} {treated} and {self.n_control} controls, seed {self.seed}"
        measure = "Type I error" if self.null else "Power"
        rows = [("Simulated trials", size)]
        for name, one in self.methods.items():
            text = f"{one['rejection_rate']:.2%} (Monte Carlo SE {one['monte_carlo_se']:.2%}); "
            text += f"{one['failed_fits']} failed fits"
            if name != "standard":
                text += f", {one['penalised_fits']} penalised"
            rows.append((f"{measure}, {name}", text))
        if self.rate_by_dose:
            rows += [(f"{name} wins", f"{rate:.2%}") for name, rate in self.rate_by_dose.items()]
            rows.append(("All doses win", f"{self.rate_all_doses:.2%}"))
        return rows


def title_of_test(name: str) -> str:
    return name.replace("risk_difference", "Risk difference") if name.endswith("risk_difference") else name


def result_of_test(test: dict[str, Any]) -> str:
    if test["p_value"] is None:
        return "no test"
    if not test["tested"]:
        return "not reached in the sequence"
    if test["high"] is not None and test["high"] < -test["margin"]:
        return "favours control"
    return "significant" if test["significant"] else "not significant"


def p_of_test(test: dict[str, Any], sided: int) -> float | None:
    """The p-value that a study with so many sides reports."""
    return test["p_two_sided" if sided == 2 else "p_value"]


def is_counted(test: dict[str, Any]) -> bool:
    """Whether a test's estimate is the plain difference between the shares who were counted as responders."""
    if not (test["counted_control"] and test["counted_treatment"]):
        return False
    control, treated = (test[f"responders_{arm}"] / test[f"counted_{arm}"] for arm in ("control", "treatment"))
    return abs(treated - control - test["estimate"]) < 1e-9


def _response_rows(test: dict[str, Any]) -> Rows:
    rows = []
    if test["counted_control"] is not None:
        counts = (
            "{responders_treatment} of {counted_treatment} treated, {responders_control} of {counted_control} controls"
        )
        rows.append(("  responders", counts.format(**test)))
    if test["response_control"] is not None:
        rates = f"{test['response_treatment']:.1%} treated, {test['response_control']:.1%} controls"
        if test["adjusted_for"]:
            rates += f"; these are crude, and the difference is adjusted for {test['adjusted_for']}"
        elif not is_counted(test):
            rates += ", as the analysis estimates them"
        rows.append(("  response", rates))
    return rows


def _other_text(other: dict[str, Any]) -> str:
    verdict = other.get("problem") or ("would succeed" if other["success"] else "would not succeed")
    tests = [
        f"{title_of_test(name)} {interval(test)}"
        for name, test in other["tests"].items()
        if test["p_value"] is not None
    ]
    return "; ".join([verdict, *tests])


def _test_text(test: dict[str, Any], sided: int) -> str:
    if (p := p_of_test(test, sided)) is None:
        return result_of_test(test)
    margin = f" against a margin of {digits(test['margin'])}" if test["margin"] else ""
    found = f"{interval(test)}, a {percent(test['confidence'])} interval for the {test['scale']}"
    return f"{found}; {sides(sided)} p {p_value(p)}{margin}; {result_of_test(test)}"


@dataclass(frozen=True)
class Analysis(_Result):
    """A finished trial, judged by its planned test. `methods` has what the other analyses would have found."""

    success: bool
    endpoint: str
    method: str
    tests: Keyed
    doses: dict[str, bool] | None
    methods: Keyed
    alpha: float
    sided: int
    n_read: int
    n_used: int
    left_out: dict[str, int]
    arms: Keyed
    outcomes: Keyed
    checks: list[str]
    penalised: bool
    path: str | None
    warnings: list[str]
    missing_as_failure: dict[str, Any] | None = field(default=None, kw_only=True)
    data_read: list[str] = field(default_factory=list, kw_only=True)

    def _rows(self) -> Rows:
        rows = [
            ("Verdict", "the trial succeeds" if self.success else "the trial does not succeed"),
            ("Analysis", f"{self.endpoint} endpoint, {self.method} method, {stated(self.alpha)} {sides(self.sided)}"),
        ]
        rows += [(name, "wins" if wins else "does not win") for name, wins in (self.doses or {}).items()]
        for name, test in self.tests.items():
            title = title_of_test(name)
            rows.append(
                (title if self.endpoint == "composite" else f"Benefit on {title}", _test_text(test, self.sided))
            )
            rows += _response_rows(test)
        if other := self.missing_as_failure:
            how = f"{counted(other['patients'], 'patient')}, {other['method']} method"
            rows.append(("Missing as failures", f"{how}: {_other_text(other)}"))
        rows += [(f"Beside it, {name}", _other_text(one)) for name, one in self.methods.items() if name != self.method]
        rows += _patient_rows(self.n_read, self.n_used, self.left_out, self.arms) + _outcome_rows(self.outcomes)
        rows += _account_rows(self.data_read)
        if self.method != "standard":
            rows.append(
                ("Model checks", f"{len(self.checks)} to look at, in the warnings" if self.checks else "passed")
            )
        return rows + ([("Report", self.path)] if self.path else [])
