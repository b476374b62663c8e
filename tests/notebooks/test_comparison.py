"""Comparing designs: what differs, what explains the change, and the report."""

import json
import re
import shutil
from html import escape

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import latentpower as lp
from helpers import ROOT, binary, continuous, patients, piloted, study
from latentpower_notebooks.comparison import Settings, differences, explain, read_designs, sizes
from latentpower_notebooks.comparison.differences import find
from latentpower_notebooks.comparison.explanation import between
from running_helpers import html, results, text

STORED = ROOT / "tests" / "stored"
HOSTILE = "</script><b>{{ 7*7 }}$x^$"
PAIN = {"name": "Pain", "type": "continuous", "control": 50, "effect": 5, "sd": 10}
GRADE = {"name": "Grade", "type": "ordinal", "control": [0.3, 0.4, 0.3], "effect": 0.5}
ONE = {"endpoint": "co-primary", "outcomes": [PAIN], "approximation": "large-sample"}
THREE = ONE | {"outcomes": [PAIN, GRADE, {"name": "Cure", "type": "binary", "control": 0.3, "treatment": 0.5}]}
THREE |= {"correlation": [[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]]}


def read(*sources, **changes):
    studies = [source if isinstance(source, dict) else str(source) for source in sources]
    return read_designs(Settings(studies=studies, changes=changes))


def changed(keys, changes):
    return lp.load_study(keys, **changes).stated()


def shown(*sources):
    return {name: list(row) for name, row in differences(read(*sources)).iterrows()}


def saved(file, keys):
    file.parent.mkdir(exist_ok=True)
    file.write_text(json.dumps(keys), "utf-8")
    return file


def test_two_ways_to_say_one_thing_are_no_difference():
    other = {"outcomes": [THREE["outcomes"][2], PAIN | {"name": "PAIN", "effect": None, "treatment": 55}, GRADE]}
    other |= {"correlation": [[1, 0.2, 0.3], [0.2, 1, 0.1], [0.3, 0.1, 1]], "title": "Other", "seed": 1}
    other |= {
        "power": "80%",
        "alpha": 0.025,
        "controls_per_treated": 0.5,
        "dropout": {"control": 0.1, "treatment": 0.1},
    }
    assert shown(THREE | {"allocation": "2:1", "dropout": 0.1}, THREE | other) == {}


def test_only_what_differs_is_shown():
    second = changed(THREE, {"Pain.sd": 10.0001, "correlation.Grade.Cure": 0.4, "sided": 2})
    assert shown(THREE, second, ONE | {"endpoint": "multiple-primary"}) == {
        "Endpoint": ["co-primary", "co-primary", "multiple-primary"],
        "Level": ["2.5%, one-sided", "5%, two-sided", "2.5%, one-sided"],
        "Pain: SD": ["10", "10.0001", "10"],
        "Outcome Grade": ["ordinal", "ordinal", "not included"],
        "Outcome Cure": ["binary", "binary", "not included"],
        "Correlation of Grade with Cure": ["0.3", "0.4", "–"],
    }


def test_pilots_differ_by_their_contents_and_not_their_names(tmp_path):
    def design(name, count):
        (file := tmp_path / name).parent.mkdir(exist_ok=True)
        patients(count).to_csv(file, index=False)
        return piloted("c", "co-primary") | {"pilot": {"file": str(file), "arm": "arm", "treated": 1}}

    assert shown(design("a.csv", 200), design("b.csv", 200)) == {}
    assert list(shown(design("a.csv", 200), design("new/a.csv", 220))) == ["Pilot: file"]


def test_the_shares_are_shapleys_of_the_closed_form():
    def enrol(effect, sd):
        return 2 * np.ceil(2 * (norm.ppf(0.975) + norm.ppf(0.8)) ** 2 * (sd / effect) ** 2)

    found = explain(*read(ONE, changed(ONE, {"Pain.effect": 4, "Pain.sd": 9})))
    effect = (enrol(4, 10) - enrol(5, 10) + enrol(4, 9) - enrol(5, 9)) / 2
    assert found.changes == [(["Pain: effect"], effect), (["Pain: SD"], enrol(4, 9) - enrol(5, 10) - effect)]
    assert (found.by_simulation, found.by_release) == (0, 0)


@pytest.mark.parametrize(
    ("first", "second", "together"),
    [
        (
            {},
            {"Grade.control": [0.2, 0.3, 0.3, 0.2], "Grade.levels": list("abcd")},
            ["Grade: control", "Grade: levels"],
        ),
        ({}, {"Pain.sd_treatment": 12, "method": "standard"}, ["Method", "Pain: treated SD"]),
        ({"Pain.treatment": 55}, {"Pain.control": 52, "Pain.treatment": 57}, ["Pain: control", "Pain: effect"]),
    ],
)
def test_differences_that_need_each_other_are_explained_together(first, second, together):
    found = explain(*read(changed(THREE, first), changed(THREE, second | {"power": 0.9})))
    assert sorted(names for names, _ in found.changes) == [together, ["Target power"]]


@pytest.mark.parametrize("seed", range(6))
def test_the_differences_account_for_the_whole_change_in_either_direction(seed):
    rng = np.random.default_rng(seed)

    def design():
        outcomes = [continuous("a", effect=rng.choice([0.4, 0.5])), binary("b"), continuous("c", sd=rng.choice([1, 2]))]
        chosen = [outcomes[k] for k in rng.permutation(3)[: rng.integers(1, 4)]]
        options = {"power": [0.8, 0.9], "dropout": [0, 0.2], "allocation": ["1:1", "2:1"], "correlation": [0.2, 0.5]}
        options |= {"method": ["latent", "standard"], "multiplicity": ["bonferroni", "fixed-sequence"]}
        keys = {key: rng.choice(values).item() for key, values in options.items()}
        endpoint = rng.choice(["co-primary", "multiple-primary"]).item()
        return lp.load_study(study(endpoint, *chosen, approximation="large-sample", **keys)).stated()

    start, end = read(design(), design())
    all_made = between(start.study, end.study, {one.part for one in find([start, end])})
    assert lp.sample_size(all_made).n_enrol == end.answer.n_enrol
    there, back = (sorted(added for _, added in explain(*pair).changes) for pair in ((start, end), (end, start)))
    assert sum(there) == pytest.approx(end.answer.n_enrol - start.answer.n_enrol) == -sum(back)


def test_stored_results_of_both_formats_keep_their_answers():
    folders = [STORED / "1" / "composite", STORED / "2" / "multiple-primary", STORED / "1" / "multiple-primary"]
    designs = read(folders[0] / "results.json", *folders[1:])
    found = sizes(designs)
    assert list(found.design) == ["composite", "2/multiple-primary", "1/multiple-primary"]
    assert list(found.n_enrol) == [results(folder)["n_enrol"] for folder in folders]
    assert [design.has_moved for design in designs] == [False] * 3
    assert list(differences(designs[1:]).loc["Approximation"]) == ["finite", "large-sample"]


def test_a_stored_result_whose_pilot_is_gone_is_still_shown(tmp_path):
    shutil.copy(STORED / "1" / "periodontal" / "results.json", tmp_path / "old.json")
    old, new = read(tmp_path / "old.json", ONE)
    assert (old.answer.n_enrol, explain(old, new)) == (204, None)
    assert "'periodontal.csv' was not found" in old.problem


def test_set_changes_every_study_and_no_stored_result():
    assert [design.study.power for design in read(ONE, THREE, power=0.9)] == [0.9, 0.9]
    with pytest.raises(lp.StudyError, match="composite.*as recorded"):
        read(ONE, STORED / "1" / "composite", power=0.9)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (results(STORED / "2" / "lupus-doses" / "analysis"), "'analysis', and is not a design"),
        (results(STORED / "1" / "composite") | {"n_enrol": "many"}, "n_enrol is missing or damaged"),
        (results(STORED / "1" / "composite") | {"format_version": 99}, "Upgrade"),
        ({"cells": []}, "unknown key 'cells'"),
        ([1, 2], "holds no keys"),
        (ONE | {"outcomes": [{"name": "c", "type": "continuous"}], "data": {"file": "d.csv"}}, "sd is missing"),
        (ONE | {"outcomes": [PAIN | {"effect": -5}]}, "Pain"),
    ],
)
def test_a_file_that_is_no_design_is_refused_by_name(content, reason, tmp_path):
    with pytest.raises(lp.StudyError, match=rf"cannot compare '.*other\.json': .*{reason}"):
        read(ONE, saved(tmp_path / "other.json", content))


@pytest.mark.parametrize("count", [0, 1, 9])
def test_two_to_eight_designs(count):
    with pytest.raises(lp.StudyError, match=f"from 2 to 8 designs, not {count}"):
        read(*[ONE] * count)
    assert len({design.name for design in read(*[ONE] * 8)}) == 8


def test_refusals_write_nothing(cli, tmp_path):
    good = saved(tmp_path / "good.json", ONE)
    status, out, err = cli("compare", good, tmp_path / "absent.yaml", "-o", tmp_path / "out")
    assert (status, out, err.count("\n"), "absent.yaml" in err) == (2, "", 1, True)
    stored = saved(tmp_path / "old" / "results.json", results(STORED / "1" / "composite"))
    with pytest.raises(lp.StudyError, match="would be lost"):
        lp.compare(good, stored, output=stored.parent)
    with pytest.raises(lp.StudyError, match="DataFrame"):
        lp.compare(good, lp.load_study(piloted(), pilot=patients()), output=tmp_path / "out")
    assert sorted(file.name for file in tmp_path.rglob("*")) == ["good.json", "old", "results.json"]


def test_the_report(cli, tmp_path):
    """A stored result whose answer has moved, beside a study with a pilot. Every name is hostile."""
    patients().to_csv(tmp_path / "pilot.csv", index=False)
    keys = ONE | {"title": HOSTILE, "outcomes": [PAIN | {"name": HOSTILE, "column": "c"}]}
    keys["pilot"] = {"file": "../pilot.csv", "arm": "arm", "treated": 1}
    recorded = {"n_treatment": 60, "n_control": 60, "n_total": 120, "n_enrol": 120, "power": 0.8, "warnings": [HOSTILE]}
    old = saved(
        tmp_path / "old" / "results.json", {"format_version": 2, "notebook": "design", "inputs": keys} | recorded
    )
    new = keys | {"title": "New", "outcomes": [keys["outcomes"][0] | {"effect": 4}]}
    out = tmp_path / "out"
    status, printed, _ = cli("compare", old, saved(tmp_path / "in" / "_b&.json", new), "-o", out, "--json")
    assert (status, json.loads(printed)) == (0, {"path": str(out / "report.html")})

    words = " ".join(text(out).split())
    assert "“_b&amp;” needs 198 patients, 78 more than the 120 of “old”." in words
    assert re.search("“old” is shown as it was recorded: 120 .* now give 126 patients", words)
    assert re.findall(r"<h2.*?>\d\. (\w+ ?\w*)", html(out))[:4] == [
        "The sizes",
        "What differs",
        "Power",
        "What explains",
    ]
    assert list(pd.read_csv(out / "explanation.csv")["Patients added"]) == [198 - 126, 6, 78]
    assert ("<script" in html(out), "<b>{" in html(out)) == (False, False)
    assert html(out).count(escape(HOSTILE)) >= 4
    assert not [file.name for file in out.iterdir() if tmp_path.name in file.read_text("utf-8")]

    shutil.rmtree(tmp_path / "in")
    for source in ("results.json", "report.ipynb"):
        again = tmp_path / "again" / source.replace(".", "-")
        lp.report(out / source, again)
        assert html(again) == html(out)
        assert results(again)["inputs"]["studies"][1]["inputs"]["pilot"]["file"] == "../../pilot.csv"


def test_a_change_of_units_explains_nothing():
    start, end = read(ONE, changed(ONE, {"Pain.control": 5, "Pain.effect": 0.5, "Pain.sd": 1, "power": 0.9}))
    (names, added), (_, by_units) = explain(start, end).changes
    assert (names, added, by_units) == (["Target power"], end.answer.n_enrol - start.answer.n_enrol, 0)


def test_a_rule_that_restates_the_thresholds_explains_nothing():
    keys = changed(THREE, {"endpoint": "composite", "Pain.responder": 55, "Cure.responder": 1})
    restated = changed(THREE, {"endpoint": "composite", "rule": {"all": [{"Pain": 55}, "Cure"]}})
    assert [added for _, added in explain(*read(keys, restated)).changes] == [0]
