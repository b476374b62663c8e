"""Study files drawn at random, each with effects that give it a size drawn at random."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr, ndtri

from latentpower import StudyError, load_study
from latentpower.planning.plan import Plan

SMALLER_ARM = (20, 200)  # log-uniform
CONTROL_RESPONSE = (0.03, 0.9)  # uniform on the logit scale
RATIOS = [1 / 3, 1 / 2, 2 / 3, 1, 1, 1, 3 / 2, 2, 3]
PROCEDURES = ["bonferroni", "holm", "hochberg", "max-t", "fixed-sequence"]
Keys = dict[str, Any]


def _response(rng: np.random.Generator) -> float:
    return float(expit(rng.uniform(*logit(CONTROL_RESPONSE))))


def _outcome(rng: np.random.Generator, name: str) -> Keys:
    """With the share of controls who meet its criterion left to `_meeting`."""
    kind = str(rng.choice(["continuous", "continuous", "ordinal", "binary"]))
    outcome: Keys = {"name": name, "type": kind, "effect": rng.uniform(0.6, 1)}
    if kind == "continuous":
        return outcome | {"sd": 1}
    if kind == "binary":
        return outcome | {"control": _response(rng)}
    levels = int(rng.integers(3, 6))
    return outcome | {"control": rng.dirichlet(np.full(levels, 4)).tolist()}


def _meeting(outcome: Keys, share: float) -> Keys:
    """The outcome with a criterion that this share of the controls meet."""
    if outcome["type"] == "continuous":
        return outcome | {"responder": float(-ndtri(share))}
    if outcome["type"] == "binary":
        return outcome | {"control": share, "responder": 1}
    weights = np.array(outcome["control"])
    cut = len(weights) // 2
    control = np.concatenate(
        [weights[:cut] / weights[:cut].sum() * (1 - share), weights[cut:] / weights[cut:].sum() * share]
    )
    return outcome | {"control": control.tolist(), "responder": cut}


def _correlation(rng: np.random.Generator, count: int) -> list[list[float]]:
    loadings = np.column_stack([rng.uniform(0, 0.85, count), rng.uniform(-0.4, 0.4, count)])
    return np.where(np.eye(count), 1, loadings @ loadings.T).tolist()


def _composite(rng: np.random.Generator, study: Keys) -> Keys:
    outcomes = study["outcomes"]
    study = study | {"method": str(rng.choice(["latent", "latent", "latent-by-arm", "standard"]))}
    if len(outcomes) > 2 and rng.random() < 0.3:
        study["at_least"] = len(outcomes) - 1
    offsets = rng.normal(0, 0.4, len(outcomes))
    wanted = _response(rng)

    def at(centre: float) -> Keys:
        return study | {"outcomes": [_meeting(o, ndtr(centre + gap)) for o, gap in zip(outcomes, offsets, strict=True)]}

    def excess(centre: float) -> float:
        rates = Plan(load_study(at(centre))).rates
        assert rates is not None
        return rates[0] - wanted

    study = at(brentq(excess, -3, 3, xtol=1e-2))
    if rng.random() < 0.25:
        study["margin"] = min(rng.uniform(0.05, 0.15), wanted / 2)
    return study


def _separate(rng: np.random.Generator, study: Keys, on_response: bool) -> Keys:
    study = study | {"method": str(rng.choice(["latent", "standard"]))}
    outcomes = []
    for outcome in study["outcomes"]:
        share = outcome["control"] if outcome["type"] == "binary" else _response(rng)
        if on_response:
            outcome = _meeting(outcome, share) | {"tested_on": "response"}
        if rng.random() < 0.2:
            is_rate = on_response or outcome["type"] == "binary"
            outcome = outcome | {
                "margin": min(rng.uniform(0.05, 0.15), share / 2) if is_rate else rng.uniform(0.1, 0.3)
            }
        outcomes.append(outcome)
    if study["endpoint"] == "multiple-primary":
        study |= {
            "multiplicity": str(rng.choice(PROCEDURES)),
            "at_least": int(rng.choice([1, 1, min(2, len(outcomes))])),
        }
    return study | {"outcomes": outcomes}


def _shape(rng: np.random.Generator, extra: float) -> Keys:
    """Each of the protocol's further keys appears with the chance `extra`."""
    endpoint = str(rng.choice(["composite", "composite", "co-primary", "multiple-primary"]))
    count = int(rng.integers(2 if endpoint == "multiple-primary" else 1, 5))
    study: Keys = {
        "endpoint": endpoint,
        "outcomes": [_outcome(rng, "ABCD"[k]) for k in range(count)],
        "controls_per_treated": float(rng.choice(RATIOS)),
        "power": float(rng.choice([0.8, 0.9])),
    }
    if count > 1:
        study["correlation"] = _correlation(rng, count)
    on_response = endpoint != "composite" and rng.random() < extra
    study = _composite(rng, study) if endpoint == "composite" else _separate(rng, study, on_response)
    if (endpoint == "composite" or on_response) and rng.random() < extra:
        lost = rng.uniform(0.1, 0.3)
        study |= {
            "dropout": {"control": lost, "treatment": lost * rng.uniform(0.6, 1)},
            "dropout_counts_as": "non-response",
        }
    if rng.random() < extra:
        shares = [1, *rng.uniform(0.5, 1, rng.integers(1, 3))]
        study["doses"] = {f"Dose {d}": float(share) for d, share in enumerate(shares, 1)}
        study["multiplicity"] = str(rng.choice(PROCEDURES))
    continuous = [outcome for outcome in study["outcomes"] if outcome["type"] == "continuous"]
    if rng.random() < extra:
        for outcome in continuous:
            outcome["baseline_correlation"] = rng.uniform(0.3, 0.8)
    if study["method"] != "latent" and continuous and rng.random() < 0.4:
        continuous[0]["sd_treatment"] = float(rng.choice([0.7, 1.4]))
    return study


def _with_size(study: Keys, smaller_arm: float) -> Keys:
    """Scale the effects until the large-sample formula gives about this size."""
    n = round(smaller_arm / min(1, study["controls_per_treated"]))

    def at(scale: float) -> Keys:
        return study | {"outcomes": [o | {"effect": round(scale * o["effect"], 3)} for o in study["outcomes"]]}

    def excess(scale: float) -> float:
        return Plan(load_study(at(scale), approximation="large-sample")).power(n) - study["power"]

    return at(brentq(excess, 0, 1.8, xtol=5e-3))


def random_designs(seed: int, count: int, extra: float, method: str | None = None) -> Iterator[Keys]:
    """A draw is repeated only if the product refuses it, if no effects give it its size, or for its method."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        study = None
        while study is None:
            with suppress(StudyError, ValueError):
                shape = _shape(rng, extra)
                if method in (None, shape["method"]):
                    study = _with_size(shape, float(np.exp(rng.uniform(*np.log(SMALLER_ARM)))))
        yield study


def label(study: Keys) -> str:
    """Such as `composite COB, standard, 2 doses`."""
    outcomes = study["outcomes"]
    words = [f"{study['endpoint']} {''.join(outcome['type'][0].upper() for outcome in outcomes)}", study["method"]]
    if "doses" in study:
        words.append(f"{len(study['doses'])} doses")
    words += [study[key] for key in ("multiplicity", "dropout_counts_as") if key in study]
    features = {"margin": "margin", "tested_on": "rates", "baseline_correlation": "baseline", "sd_treatment": "two SDs"}
    words += [word for key, word in features.items() if any(key in keys for keys in (study, *outcomes))]
    return ", ".join(words)
