"""A study file takes what statisticians type, drops nothing, and never ends in a traceback."""

import json
import math
import time

import pytest

import latentpower as lp
from helpers import binary, continuous, ordinal, study
from latentpower.errors import nearest
from latentpower.study.schema import validate

HEAD = "endpoint: co-primary\noutcomes: [{name: A, type: continuous, effect: 1, sd: 2}]\n"


def checked(*outcomes, **keys):
    return validate(study("co-primary", *outcomes, **keys))


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        ("power", "80%", 0.8),
        ("alpha", "2.5 %", 0.025),
        ("alpha", "0.05/2", 0.025),
        ("risk_difference", "-7%", -0.07),
        ("margin", "10%", 0.1),
        ("dropout", {"control": "25%", "treatment": "1/8"}, {"control": 0.25, "treatment": 0.125}),
        ("doses", {10: "70%", "High": 1}, {"10": 0.7, "High": 1}),
        ("allocation", "3 : 2", "3:2"),
        ("sided", "2", 2),
        ("sided", "one-sided", 1),
        ("data", {"where": {"DTYPE": None, "FL": True}}, {"where": {"DTYPE": "", "FL": "Yes"}}),
        ("data", {"missing": {"grade": 9}, "treated": [1, "B"]}, {"missing": {"grade": [9]}, "treated": [1, "B"]}),
    ],
)
def test_values_and_their_round_trip(key, typed, meant):
    stated = checked(**{key: typed}).stated()
    assert stated[key] == meant
    assert validate(json.loads(json.dumps(stated))).stated() == stated


def test_two_thirds_is_exact_enough():
    for design in (checked(controls_per_treated="2/3"), checked(allocation="3:2")):
        assert math.ceil(300 * design.ratio) == 200


def test_an_outcomes_percentage_depends_on_its_type():
    rate, grades, change = checked(
        binary(control="38%", margin="10%"),
        ordinal(control=["25%", "3/4"], levels=["0%", "50%"], responder="50%"),
        continuous(change="percent", responder="-75%", effect="10%"),
    ).outcomes
    assert (rate.control, rate.margin, grades.control, grades.responder) == (0.38, 0.1, [0.25, 0.75], "50%")
    assert (change.responder, change.effect) == (-75, 10)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outcomes": [continuous(responder="75%")]}, "responder: '75%' is ambiguous.*change: percent"),
        ({"outcomes": [continuous(margin="5%")]}, "margin: '5%' is ambiguous"),
        ({"outcomes": [binary(effect="16%")]}, "effect: '16%' is no percentage.*`treatment`"),
        ({"outcomes": [continuous(efect=None)]}, "unknown key 'efect'. Did you mean 'effect'"),
        ({"outcomes": [continuous(threshold=1)]}, "Did you mean 'responder'"),
        ({"outcomes": [continuous(power=0.9)]}, "It belongs at the top level"),
        ({"outcomes": [continuous(baseline={"colum": "x"})]}, "'c': baseline: unknown key 'colum'.*'column'"),
        ({"outcomes": [continuous(sd="1/0")]}, "divides by zero"),
        ({"correlation": "40%"}, "correlation: '40%'"),
        ({"allocation": 182}, "182 is a bare number"),
        ({"allocation": "1:0"}, "between 1:50 and 50:1"),
        ({"controls_per_treated": "2:1"}, "`allocation`"),
        ({"sided": True}, "must be 1 or 2"),
        ({"tails": 2}, "Did you mean 'sided'"),
        ({"lower": 1}, "unknown key 'lower'. Choose from"),
        ({"multiplicity": "Dunnett"}, "Did you mean 'max-t'"),
        ({"dropout": {"control": 0.1}}, "dropout: treatment is missing"),
        ({"dropout": {"control": 10, "treatment": 0}}, "dropout: control: 10 must be less than 1"),
        ({"doses": {"Low": 0, 7: None}}, "doses: 7: a value is missing"),
        ({"doses": {"low": 0.5, "Low": 1}}, "names one thing twice"),
        ({"data": {"filter": {}}}, "data: unknown key 'filter'. Did you mean 'where'"),
        ({"data": {"where": {"AVISIT": []}}}, r"data: where: AVISIT: \[\] is too short"),
        ({"seed": 10**5000}, "over 100 digits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(keys, message):
    with pytest.raises(lp.StudyError, match=message):
        lp.load_study(study("co-primary") | keys)


@pytest.mark.parametrize(
    ("word", "choice", "offered"),
    [
        ("Pian", "Pain", True),
        ("bonf", "bonferroni", True),
        ("corelaton", "correlation", True),
        ("sided", "seed", False),
        ("se", "sd", False),
        ("variable", "variance", False),
        ("Week 2", "Week 12", False),
    ],
)
def test_a_hint_needs_a_slip_not_a_likeness(word, choice, offered):
    assert nearest(word, [choice]).startswith("Did you mean") == offered


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("yaml", HEAD + "seed: !!int [1]"),
        ("yaml", HEAD + "power: !!float ''"),
        ("yaml", HEAD + "title: !!timestamp x"),
        ("yaml", HEAD + "title: !!binary aGk="),
        ("yaml", HEAD + "vary: !!set {a, b}"),
        ("yaml", HEAD + "seed: !!int " + "9" * 4000),
        ("yaml", HEAD + "power: " + "9" * 200_000 + "x"),
        ("yaml", HEAD + "power: 8" + " " * 200_000 + "x"),
        ("yaml", HEAD + "power: 8" + "\t" * 200_000 + "x"),
        ("yaml", HEAD + "vary: " + "[" * 200_000),
        ("yaml", HEAD + "vary: " + "[" * 200 + "]" * 200),
        ("yaml", HEAD + "? [a]\n: 1"),
        ("yaml", HEAD + "doses: {1: 0.5, 01: 0.7, true: 1, 5}"),
        ("json", '{"endpoint": "composite", "seed": ' + "9" * 5000 + "}"),
        ("json", '{"endpoint": "composite", "variance": 1, "risk_difference": 0.1, "variance": 2}'),
        ("json", '{"vary": ' + "[" * 600 + "]" * 600 + "}"),
    ],
    ids=range(16),
)
def test_odd_documents_are_refused_quickly_and_briefly(suffix, text, tmp_path):
    (file := tmp_path / f"study.{suffix}").write_text(text)
    start = time.process_time()
    with pytest.raises(lp.StudyError) as refusal:
        lp.load_study(file)
    assert time.process_time() - start < 5
    assert len(str(refusal.value)) < 500
