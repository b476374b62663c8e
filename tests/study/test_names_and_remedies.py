"""A name stays as it was typed, an ambiguous number is refused, and a message's remedy works when it is followed."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import yaml

import latentpower as lp
from helpers import binary, continuous, patients, study
from latentpower.resources import examples
from latentpower.study.checks import opposed_benefits
from latentpower.study.documents import parse

NUMBER_LIKE = ["3.10", "02", "007", "1e3", "1.", "+1", ".5", "-0", "TRUE", "false", "1" * 35, "12", "2.5"]
NAMED = """
title: @
endpoint: co-primary
doses: {@: 1}
outcomes:
  - {name: @, column: @, type: binary, levels: [other, @], responder: @, baseline: @, covariates: [@], where: {@: @}}
data: {file: @, sheet: @, id: @, arm: @, treated: @, control: @, missing: [@], categorical: @, where: {@: [@]}}
"""
STEPS = "endpoint: composite\noutcomes:\n- name: Steps\n  type: continuous\n  control: 1400\n  effect: 200\n  sd: 500\n"


def saved(folder, text, name="study.yaml"):
    (folder / name).write_text(text, "utf-8")
    return folder / name


def names_in(design):
    (outcome,) = design.outcomes
    data = design.data
    found = [design.title, *design.doses, outcome.name, outcome.column, outcome.levels[1], outcome.responder]
    found += [outcome.baseline, *outcome.covariates, *outcome.where, *outcome.where.values(), *data.where]
    found += [data.file, data.sheet, data.id, data.arm, data.treated, data.control, *data.missing, *data.categorical]
    return {str(name) for name in found + next(iter(data.where.values()))}


@pytest.mark.parametrize("name", [*NUMBER_LIKE, "HER2\u2212"])
def test_every_name_and_label_stays_as_typed(name, tmp_path):
    design = lp.load_study(saved(tmp_path, NAMED.replace("@", name)))
    assert names_in(design) == {name}
    assert names_in(lp.load_study(saved(tmp_path, json.dumps(design.stated()), "again.json"))) == {name}
    assert names_in(lp.load_study(saved(tmp_path, yaml.safe_dump(design.stated())))) == {name}


def test_the_same_text_is_a_number_where_one_is_wanted(tmp_path):
    text = STEPS + "  responder: 01500\n  required: TRUE\npower: .80\nseed: 010\nreplicates: 1e3\n"
    design = lp.load_study(saved(tmp_path, text + "vary: {Steps.sd: [020, 1.50], Steps.control: [\u22124]}"))
    (outcome,) = design.outcomes
    assert (outcome.responder, outcome.required, design.power) == (1500, True, 0.8)
    assert (design.seed, design.replicates) == (10, 1000)
    assert design.vary == {"Steps.sd": [20, 1.5], "Steps.control": [-4]}


@pytest.mark.parametrize("route", ["yaml", "json", "set", "set with a hash"])
def test_item_3_10_is_not_item_3_1(route, cli, tmp_path):
    trial = patients()
    columns = {"arm": trial.arm, "3.1": trial.d, "3.10": trial.c, "Item": trial.d, "Item #3": trial.c}
    pd.DataFrame(columns).to_csv(tmp_path / "d.csv", index=False)
    design = study("co-primary", {"name": "Walk", "type": "continuous", "column": "@"}, method="standard")
    text = json.dumps(design | {"data": {"file": "d.csv", "arm": "arm", "treated": 1}})
    changes = {"set": ["--set", "Walk.column=3.10"], "set with a hash": ["--set", "Walk.column=Item #3"]}.get(route, [])
    file = saved(tmp_path, text.replace('"@"', "x" if changes else "3.10"), "s.json" if route == "json" else "s.yaml")
    found = json.loads(cli("analyse", file, "--json", *changes)[1])["tests"]["Walk"]["estimate"]
    assert found == pytest.approx(trial.groupby("arm").c.mean().diff()[1])


def test_sheet_02_is_not_the_second_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "d.xlsx") as book:
        patients(40).to_excel(book, sheet_name="02", index=False)
        patients(60).to_excel(book, sheet_name="01", index=False)
    text = "endpoint: co-primary\noutcomes: [{name: c, type: continuous}]\ndata: {file: d.xlsx, arm: arm, treated: 1, "
    assert [lp.analyse(saved(tmp_path, f"{text}sheet: {sheet}}}")).n_used for sheet in ("02", "2")] == [40, 60]


@pytest.mark.parametrize("key", ["responder", "control", "effect", "sd"])
def test_a_comma_that_may_mark_thousands_is_refused_with_both_readings(key, cli, tmp_path):
    file = saved(tmp_path, STEPS + "  responder: 1500\n")
    status, _, message = cli("size", file, "--set", f"Steps.{key}=1,500")
    assert (status, f"{key}: '1,500' is ambiguous: write 1.5 or 1500" in message) == (2, True)
    for typed, meant in (("1500", 1500), ("1.5", 1.5), ("1,5", 1.5), ("1,500.5", 1500.5)):
        assert getattr(lp.load_study(file, **{f"Steps.{key}": typed}).outcomes[0], key) == meant


@pytest.mark.parametrize("typed", ["[900, 1,500]", "[1,000]", "[0, 9,999]"])
def test_such_a_comma_in_a_list_is_refused(typed):
    with pytest.raises(lp.StudyError, match="in a list is ambiguous"):
        parse(typed, "study")


def test_lists_without_spaces_and_the_remedies_are_read():
    typed = '[[100,200,300], [1,0.5, 2], [900, 1500], ["1,000"], [1, 500]]'
    assert parse(typed, "study") == [[100, 200, 300], [1, 0.5, 2], [900, 1500], ["1,000"], [1, 500]]


@pytest.mark.parametrize("extra", [{}, {"change": "percent"}])
def test_the_advice_on_per_cent_ends_in_a_size(extra):
    pain = {"name": "Pain", "type": "continuous", "better": "lower", "control": -20, "treatment": -35, "sd": 32}
    with pytest.raises(lp.StudyError, match="plain number.* -40"):
        lp.sample_size(study("composite", pain | extra | {"responder": "-40%"}))
    assert lp.sample_size(study("composite", pain | {"responder": -40})).power >= 0.8


@pytest.mark.parametrize(("rates", "advised"), [((0, 0.3), (0.01, 0.3)), ((0.7, 1), (0.7, 0.99))])
def test_the_advice_on_a_certain_rate_ends_in_a_size(rates, advised):
    def size(control, treatment):
        outcome = {"name": "Clear", "type": "binary", "control": control, "treatment": treatment}
        return lp.sample_size(study("co-primary", outcome, method="standard"))

    with pytest.raises(lp.StudyError, match=r"above 0 and below 1.*give 0\.01; where all are, 0\.99"):
        size(*rates)
    assert size(*advised).power >= 0.8


def test_the_matrix_advised_for_mixed_directions_correlates_the_benefits():
    mixed = study("co-primary", continuous("a"), continuous("b", better="lower"), binary("c"), method="standard")
    (warning,) = [text for text in lp.sample_size(mixed).warnings if text.startswith("correlation")]
    assert "negatively correlated in 2 pairs" in warning
    followed = lp.sample_size(mixed, **parse(re.search("`(correlation: .*)`", warning)[1], "advice"))
    all_higher = lp.sample_size(mixed, **{"b.better": "higher"})
    assert (followed.n_treatment, followed.power) == pytest.approx((all_higher.n_treatment, all_higher.power))
    meant = lp.sample_size(mixed, correlation=np.where(np.eye(3), 1, 0.4))
    assert not [text for text in followed.warnings + meant.warnings if text.startswith("correlation")]


def test_no_warning_where_one_correlation_opposes_no_benefits():
    pair = study("co-primary", continuous("a"), continuous("b", better="lower"))
    quiet = [pair | {"correlation": -0.4}, pair | {"correlation": 0}, study("co-primary", correlation=-0.2)]
    assert [text for design in [*quiet, *examples().values()] for text in opposed_benefits(lp.load_study(design))] == []
