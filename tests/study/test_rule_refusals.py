import pytest

import latentpower as lp
from rule_helpers import OUTCOMES, design

SEPARATE = {"endpoint": "multiple-primary"}
HALVES = {"c": 0.5, "d": 0.5, "o": 0, "b": 0}
BOMB = {f"r{at}": {"all": [f"r{at + 1}"] * 30} for at in range(4)} | {"r4": {"c": 3}}


def nested(depth):
    return {"all": [nested(depth - 1), "b"]} if depth else {"c": 3}


def first(**keys):
    return {"outcomes": [OUTCOMES[0] | keys, *OUTCOMES[1:]]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rule": {"all": ["b", {"any": [{"x": 1}]}]}}, "rule: all: part 2: any: part 1: 'x' is not an outcome"),
        ({"rule": "__import__('os')"}, "is not an outcome or a response"),
        ({"rule": "p", "responses": {"p": {"any": ["q", "b"]}, "q": "p"}}, r"refers to itself \(p > q > p\)"),
        ({"rule": "b", "responses": {"unused": "x"}}, "responses: unused: 'x' is not"),
        ({"rule": "b", "responses": {"C": "b"}}, "responses: 'C' is also the name of an outcome"),
        ({"rule": "c"}, "rule: c has no `responder`"),
        ({"rule": ["c", "b"]}, "rule: .* is not a rule"),
        ({"rule": {"all": ["b"], "any": ["b"]}}, "is not a rule"),
        ({"rule": {"all": []}}, "is not a rule"),
        ({"rule": {"c": "low"}}, "rule: c: 'low' must be one plain number"),
        ({"rule": {"c": float("nan")}}, "must be one plain number"),
        ({"rule": {"c": None}}, "rule: c: .* is no threshold"),
        ({"rule": {"o": 7}}, "rule: o: 7 is not a level"),
        ({"rule": {"o": 3}}, "rule: o: 3 is the worst level"),
        ({"rule": {"c": -100}}, "rule: no patient would respond"),
        ({"rule": {"any": [{"c": 100}, "b"]}}, "rule: every patient would respond"),
        (SEPARATE | {"responses": {"r": {"c": -100}}, "secondary": "r"}, "responses: r: no patient would respond"),
        ({"rule": {"at_least": 3, "of": ["b", {"c": 3}]}}, "at_least: 3 can never be met"),
        ({"rule": {"at_least": 0, "of": ["b", {"c": 3}]}}, "at_least: 0 would always be met"),
        ({"rule": {"at_least": 1.5, "of": ["b", {"c": 3}]}}, "whole number"),
        ({"rule": {"at_least": 1, "of": ["b", {"c": 3}], "points": [1]}}, "rule: points"),
        ({"rule": {"c": {"change": -2}}}, "rule: c: change needs a baseline"),
        ({"rule": {"o": {"percent": -2}}}, "whole levels"),
        ({"rule": nested(6)}, "nested more than 5 deep"),
        ({"rule": {"any": [{"c": at} for at in range(41)]}}, "more than 40 thresholds"),
        ({"rule": "r0", "responses": BOMB}, "more than 40 thresholds"),
        ({"rule": "b", "at_least": 1}, "both rule and at_least"),
        (SEPARATE | {"rule": "b"}, "rule is for a composite"),
        (SEPARATE | {"control_response": 0.2}, "control_response is for a composite"),
        ({"rule": "b", "primary": "c"}, "primary: a composite"),
        (SEPARATE | {"primary": "c", "secondary": ["d", "c"]}, "'c' is tested twice"),
        (SEPARATE | {"secondary": list("cdob")}, "primary: no test is left"),
        (SEPARATE | {"primary": ["c", "d"], "at_least": 3}, "at_least: 3 is more than the 2"),
        (SEPARATE | {"graph": {"weights": {"c": 0.6, "d": 0.6}}}, "graph: weights: these sum to 1.2"),
        (SEPARATE | {"graph": {"weights": HALVES, "edges": {"c": {"o": 1, "b": 1}}}}, "edges: c: these sum to 2"),
        (SEPARATE | {"graph": {"weights": HALVES, "edges": {"c": {"c": 1}}}}, "to itself"),
        (SEPARATE | {"graph": {"weights": HALVES, "edges": {"c": {"o": 1}}}}, "no level ever reaches 'b'"),
        (SEPARATE | {"graph": {"weights": {"x": 1}}}, "graph: weights: 'x' is not"),
        (SEPARATE | {"graph": {"weights": {"c": -0.5}}}, "graph: weights"),
        (SEPARATE | {"graph": {"weights": HALVES}, "multiplicity": "holm"}, "both graph and multiplicity"),
        (SEPARATE | {"success": {"all": ["c", "x"]}}, "success: all: part 2: 'x' is not a test"),
        ({"endpoint": "co-primary", "success": {"any": ["c", "d"]}}, "success: co-primary"),
        (SEPARATE | {"responses": {"r": "b"}, "primary": "r", "method": "nominal"}, "no nominal formula"),
        ({"rule": "b", "secondary": "c", "method": "latent-by-arm"}, "latent-by-arm"),
        ({"rule": "b", "secondary": "c", "dropout_counts_as": "non-response"}, "non-response needs a response"),
        (SEPARATE | {"primary": "d"} | first(margin=1), "margin"),
        ({"rule": "b"} | first(at_baseline={"mean": 5, "sd": 1}), "at_baseline needs `baseline_correlation`"),
        ({"rule": "b"} | first(at_baseline=[0.5, 0.5], baseline_correlation=0.5), "at_baseline"),
    ],
)
def test_a_refusal_points_to_the_place(keys, message):
    with pytest.raises(lp.StudyError, match=message):
        lp.power(design(**keys), 100)


def test_a_rule_at_its_limits_is_taken():
    assert lp.power(design(rule=nested(5)), 100).response_control < 0.4
    most = lp.power(design(rule={"any": [{"c": at / 10} for at in range(11, 51)]}), 100)
    assert most.response_control == pytest.approx(0.5)


def test_what_no_test_uses_gets_a_warning():
    found = lp.power(design(rule="b", responses={"Spare": {"c": 3}}, **first(responder=4)), 100).warnings
    assert any(text.startswith("responses: Spare has no effect") for text in found)
    assert any(text.startswith("c: `responder` has no effect") for text in found)


@pytest.mark.parametrize(
    "outcome",
    [
        {"type": "continuous", "control": 5, "sd": 1, "at_baseline": {"mean": 5, "sd": 1}},
        {"type": "ordinal", "control": [0.3, 0.4, 0.3], "at_baseline": [0.3, 0.4, 0.3]},
    ],
)
def test_ranks_cannot_tell_a_change(outcome):
    outcomes = [outcome | {"name": "x", "effect": 0.5, "baseline_correlation": 0.5}]
    keys = {"endpoint": "composite", "outcomes": outcomes, "rule": {"x": {"change": 1}}}
    with pytest.raises(lp.StudyError, match="x: change: method latent-rank keeps only the order"):
        lp.load_study(keys, method="latent-rank")
