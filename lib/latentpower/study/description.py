"""An outcome said back in the user's own units and labels, so that a misreading shows."""

from typing import Any

import numpy as np

from ..core.model.normal import Array
from ..wording import digits, listed, percent
from .assumptions import Assumed
from .checks import responding
from .hierarchy import criteria_of
from .rules import Criterion, needs_baseline
from .schema import Label, Outcome, Study, label_key
from .transforms import Transform

Described = dict[str, dict[str, Any]]


def _level_name(label: object) -> str:
    return label if isinstance(label, str) and label else "blank" if label == "" else f"level {label}"


def values_meeting(study: Study, levels: list[Label], criterion: Criterion) -> str:
    """Which of its outcome's values, or of the changes in it, meet a criterion."""
    outcome = study.outcomes[criterion.outcome]
    if levels and criterion.kind != "change" and (met := responding(outcome, levels, criterion)).sum() == 1:
        return _level_name(levels[met.argmax()])
    return f"{str(criterion.value).removesuffix('.0')} or {outcome.better}"


def criteria_on(study: Study, outcome: Outcome) -> list[Criterion]:
    """The thresholds on the outcome's own values that the study states, and on which a test depends."""
    own = (one for one in criteria_of(study) if study.outcomes[one.outcome] is outcome and one.value is not None)
    return list({label_key(one.value): one for one in own if not needs_baseline(study, one)}.values())


def _shares_text(levels: list[Label], shares: Array | list[float]) -> str:
    if len(levels) == 2:
        return f"{_level_name(levels[1])}: {percent(shares[1])}"
    return ", ".join(f"{level}:\N{NO-BREAK SPACE}{share:.0%}" for level, share in zip(levels, shares, strict=True))


def _centre_text(name: str, centre: float, sd: float) -> str:
    """With enough digits to show a difference of a small part of an SD."""
    shown = 4 + max(0, int(np.log10(abs(centre) / max(sd, 1e-300) + 1e-9)) - 1)
    return f"{name} {digits(round(centre, 12), min(shown, 12))}"


def value_text(outcome: Outcome, one: Assumed, value: Any) -> str:
    """An arm's centre, or its share in each level."""
    if value is None:
        return "no values"
    if one.levels:
        return _shares_text(one.levels, value)
    name = "mean" if one.transform == Transform() else "median"
    return _centre_text(name, value, abs(value) if outcome.transform else one.sd)


def described(
    study: Study, outcome: Outcome, one: Assumed, values: dict[str, Any], missing: int | None
) -> dict[str, Any]:
    """One outcome as a result gives it, from its value in each arm."""
    parts = [f"{arm} {value_text(outcome, one, value)}" for arm, value in values.items()]
    if outcome.change:
        parts.insert(0, "per cent change from baseline" if outcome.change == "percent" else "change from baseline")
    if one.levels:
        parts.append(f"levels {' < '.join(str(level) or 'blank' for level in one.levels)}")
    criteria = [values_meeting(study, one.levels, criterion) for criterion in criteria_on(study, outcome)]
    if (outcome.step or criteria) and (one.attainable.step or one.attainable.uneven):
        parts.append(f"in steps of {one.attainable.step:.4g}" if one.attainable.step else "in uneven steps")
    parts.append(f"{outcome.better} is better")
    if criteria:
        parts.append(f"responds at {listed(criteria, last_word='and at')}")
    if missing is not None:
        parts.append(f"{missing} missing")
    return {
        "better": outcome.better,
        "levels": one.levels,
        "arms": values,
        "missing": missing,
        "step": one.attainable.step or None,
        "text": "; ".join(parts),
    }
