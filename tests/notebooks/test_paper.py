"""The calculations in the cells of the MUSE and simulations notebooks."""

import ast
import re

import nbformat
import numpy as np
import pandas as pd
import pytest

import latentpower as lp
from helpers import ROOT
from latentpower.planning.verification import TARGET_SE
from latentpower_notebooks import verdicts
from latentpower_notebooks.paper import printed
from latentpower_notebooks.scenarios import KEYS
from running_helpers import results


def code(notebook):
    cells = nbformat.read(ROOT / "notebooks" / f"{notebook}.ipynb", 4).cells
    return [cell.source for cell in cells if cell.cell_type == "code"]


def run(notebook, until, after=None, **parameters):
    """The notebook's names, once it has defined `until`. With `after`, the cells of that earlier run are skipped."""
    defaults, setup, *cells = code(notebook)
    names = {"In": [defaults], "done": 0} | (after or {})
    exec(defaults, names)
    names |= parameters
    exec(setup, names)
    for cell in cells[names["done"] :]:
        exec(cell, names)
        names["done"] += 1
        if until in names:
            return names
    raise NameError(until)


def test_the_papers_assumptions_become_studies_whose_sizes_match_an_independent_calculation():
    names = run("muse", "composite")
    assert lp.sample_size(names["co_primary"], method="nominal").n_treatment == 403
    for study, expected in {"co_primary": 432, "multiple_primary": 49, "composite": 85}.items():
        sizes = lp.design(names[study]).grid({"power": [0.8]}, simulate=False).n_treatment
        large_sample = lp.design(names[study], approximation="large-sample").grid({"power": [0.8]}).n_treatment
        assert large_sample.item() == pytest.approx(expected, abs=1)
        assert sizes.item() == pytest.approx(expected, abs=3, rel=0.02)


def test_the_composite_of_figure_1_is_at_a_one_sided_5_per_cent():
    study = {"endpoint": "composite", "variance": 0.048, "risk_difference": 0.128}
    assert [lp.sample_size(study, alpha=alpha).n_treatment for alpha in (0.05, 0.025)] == [37, 46]


def test_by_default_each_type_i_error_has_the_target_standard_error():
    given = run("muse", "composite")["given"]
    for error in (0.025, 0.085, 0.05):
        assert (error * (1 - error) / given.trials_for_error(error)) ** 0.5 == pytest.approx(TARGET_SE, rel=0.05)


@pytest.fixture(scope="module")
def derived():
    """The simulations notebook, as far as the generating values."""
    return run("simulations", "as_well")


def test_over_90_per_cent_of_the_printed_binary_sizes_are_matched(derived):
    """The library computes these sizes, and the fit that found the values did not use it."""
    sizes = run("simulations", "sizes", derived)["sizes"].dropna(subset="standard_printed")
    assert len(sizes) == len(printed("composite_sizes")) == 297
    assert (sizes[["latent", "standard"]] > 0).all(axis=None)
    is_matched = abs(sizes.standard / sizes.standard_printed - 1) <= 0.04
    assert is_matched.mean() > 0.9
    assert (sizes.standard != sizes.standard_printed).mean() > 0.5  # computed, not copied
    assert sizes.groupby(KEYS[:-1]).latent_variance.nunique().max() == 1
    # An independent calculation, on its own fit, has these medians.
    ratios = (sizes.latent / sizes.latent_printed).groupby(sizes.components).median()
    assert ratios.tolist() == pytest.approx([2.4, 5.8], rel=0.05)


def test_the_fit_predicts_cells_that_it_did_not_use_and_leaves_y1_open(derived):
    assert derived["left_out"][3].all()
    assert derived["left_out"][4].mean() > 0.8
    independent_fit = [-0.388, -0.040, -0.148, 0.874, 0.068, 0.204]
    assert derived["fits"][3][0] == pytest.approx(independent_fit, abs=0.015)
    for count, sets in derived["as_well"].items():
        effects_on_y1 = [x[count] for x in sets]
        assert min(effects_on_y1) < 0.5 and max(effects_on_y1) > 1.2
        assert all(derived["matched"](derived["tables"][count], x).mean() > 0.9 for x in sets)


def test_the_fit_recovers_values_that_are_known(derived):
    truth = np.array([0.3, -0.2, 0.1, 0.4, 0.3, 0.25])
    cells = derived["tables"][3]
    cells = cells.assign(standard_printed=derived["binary_sizes"](cells)(truth), latent_printed=np.nan)
    assert derived["minima"](cells)[0] == pytest.approx(truth, abs=0.01)


def test_power_is_simulated_at_a_scenarios_own_risk_difference(derived):
    chosen = {"drivers": ["Y1 Y3", "Y3"], "effects": ["none on Y3"], "correlation": ["MMM"]}
    names = run("simulations", "checks", derived, scenarios=chosen, replicates=300)
    (check,) = names["checks"].itertuples()  # with Y3 alone, nothing raises response
    assert check.own_risk_difference == pytest.approx(lp.power(check.study, 1000).risk_difference)
    assert check.n_ours == lp.sample_size(check.study).n_treatment
    assert check.n_printed == np.ceil(check.latent_printed * (0.05 / check.own_risk_difference) ** 2)
    assert check.power == pytest.approx(0.8, abs=0.07)
    promised = lp.design(check.study).power_curve([int(check.n_printed)], simulate=False).power.item()
    assert check.power_printed == pytest.approx(promised, abs=0.08)


def test_a_users_own_composite_is_run_and_recorded(derived):
    own = {"pass_rates_3": [0.7, 0.6, 0.8], "effects_3": [0.3, 0.2, 0.4], "ordinal_cuts": [-0.6, 0, 0.5]}
    chosen = {"drivers": ["Y1 Y3"], "effects": ["equal"], "correlation": ["000"], "risk_difference": [0.1]}
    names = run("simulations", "lead", derived, scenarios=chosen, replicates=5, **own)
    control, treated = 0.7 * 0.8, 0.7951 * 0.8928  # each pass rate, moved by its effect on the probit scale
    variance = control * (1 - control) + treated * (1 - treated)
    assert names["sizes"].standard.item() == np.ceil(7.849 * variance / 0.1**2)
    assert "that this run was given" in names["lead"]
    assert "may be owed to the values" in names["cautions"][0]
    assert names["given"].as_used(names["values"]).items() >= own.items()


@pytest.mark.parametrize("bad", [{"effects_3": [0.1]}, {"pass_rates_4": [1, 1, 1, 1]}, {"ordinal_cuts": [-1, 1]}])
def test_impossible_generating_values_are_refused_by_name(bad):
    with pytest.raises(lp.StudyError, match=f"parameter {next(iter(bad))}"):
        run("simulations", "rows", **bad)


def test_composite_sizes_against_an_independent_calculation(derived):
    patterns = [letter * pairs for pairs in (3, 6) for letter in "0LMH"]
    drivers = ["Y1 Y2 Y3", "Y1 Y3", "Y3", "Y1 Y2 Y3 Y4"]
    chosen = {"effects": ["equal"], "risk_difference": [0.05], "correlation": patterns, "drivers": drivers}
    sizes = run("simulations", "pilots", derived, replicates=30, scenarios=chosen, generating_values="assumed")["sizes"]
    sizes = sizes[(sizes.components == 3) | (sizes.drivers == "Y1 Y2 Y3 Y4")]
    correct = [293, 517, 679, 922, 703, 846, 937, 1051, 1562, 1561, 1554, 1483, 125, 335, 519, 831]
    # These come from one simulated trial each.
    pooled = [210, 107, 89, 115, 441, 274, 265, 218, 1576, 1260, 952, 555, 60, 44, 60, 92]
    assert sizes.latent.tolist() == correct
    assert sizes.pooled.tolist() == pytest.approx(pooled, rel=0.05)
    assert np.median(sizes.latent_pilots / sizes.latent) == pytest.approx(1, abs=0.03)
    assert np.median(sizes.standard_pilots / sizes.standard) == pytest.approx(1, abs=0.05)


def test_impossible_scenarios_are_marked_and_verdicts_follow_the_run(derived):
    chosen = {"drivers": ["Y3"], "risk_difference": [0.15], "correlation": ["000", "HHH"]}
    names = run("simulations", "conclusions", derived, replicates=5, scenarios=chosen, generating_values="assumed")
    assert (names["sizes"].possible == (names["sizes"].effects == "equal")).all()
    found = names["conclusions"].set_index("The paper concludes").Verdict
    assert found["A binary driver with no correlation saves nothing."] == "holds"
    assert found["A binary driver with high correlation saves about 60%."] == "does not hold"
    assert found["Four correlated drivers save about 94%."] == "not run"


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        ([0.5, 0.45, 0.55], "holds"),
        ([0.2, 0.3, 0.1], "does not hold"),
        ([0.2, 0.3, 0.5], "undecided"),
        ([0.2, 0.3, 0.7], "undecided"),  # values between these fit as well
        ([0.2, np.nan, np.nan], "undecided"),
    ],
)
def test_a_conclusion_is_refuted_only_if_it_fails_on_every_set_of_values(values, verdict):
    best, *others = ([verdicts.Finding("It saves half.", value, "{:.0%} saved", 0.4, 0.6)] for value in values)
    assert verdicts.table(best, others).Verdict.item() == verdict


@pytest.mark.parametrize("notebook", ["muse", "simulations"])
def test_a_notebook_uses_only_documented_names(notebook):
    manual = "".join((ROOT / "docs" / f"{page}.md").read_text("utf-8") for page in ("paper", "notebooks"))
    documented = {*re.findall(r"`(\w+)", manual), *lp.__all__}
    nodes = list(ast.walk(ast.parse("\n".join(code(notebook)))))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("latentpower")]
    assert {node.module.partition("_")[0] for node in imports} == {"latentpower", "latentpower.notebook"}
    imported = {name.name for node in imports for name in node.names}
    parts = [node for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name)]
    used = imported | {node.attr for node in parts if node.value.id in imported | {"lp"}}
    assert used - documented == set()


def test_nothing_but_the_old_paths_uses_them():
    files = [*ROOT.glob("notebooks/**/*.py"), *ROOT.glob("notebooks/**/*.ipynb")]
    assert [file for file in files if "old_paths" in file.read_text("utf-8") and file.parent.name != "old_paths"] == []


def committed(name):
    return results(ROOT / "reports" / name)


def missing_from_the_manual(phrases):
    manual = " ".join((ROOT / "docs" / "paper.md").read_text("utf-8").split())
    return [phrase for phrase in phrases if phrase not in manual]


def test_the_committed_muse_report_keeps_its_promises():
    report = committed("muse")
    for row in report["summary"]:
        assert row["Reached in simulation at"] == row["Size needed"]
        assert row["Simulated power there"] == pytest.approx(report["inputs"]["power"], abs=0.03)
        assert row["Simulated power"] == pytest.approx(row["Real power"], abs=0.03)


def test_the_manual_gives_the_muse_reports_figures():
    report = committed("muse")
    figures = report["figures"]
    table2 = pd.DataFrame(report["table2"])
    phrases = [
        f"the last column to {(table2.power - table2['power printed']).abs().max():.2f} points",
        f"{figures['inflation']['BILAG']:.1f} times that for graded BILAG",
        f"{figures['inflation']['Taper']:.1f} times for Taper",
        f"{figures['inflation_yes_or_no']:.1f} times for BILAG as yes or no",
        f"familywise error of {figures['formula_familywise_error']:.1%}",
        f"formula gives {figures['formula_size_adjusted']}",
        f"σ² = {figures['composite_variance']:.3f}",
        f"counting responders would need {figures['composite_size_binary']}",
    ]
    for row in report["summary"]:
        cells = row["Endpoint"], row["Paper's size"], f"{row['Real power']:.0%}", f"{row['Size needed']:,}"
        phrases.append("| {} | {} | {} | {} |".format(*cells))
    assert missing_from_the_manual(phrases) == []


def test_the_manual_gives_the_simulation_reports_figures():
    report = committed("simulations")
    figures = report["figures"]
    verdict = pd.DataFrame(report["verdicts"]).Verdict.value_counts()
    fit = pd.DataFrame(report["fit_check"]).sum()
    low, high = (row for _, row in pd.DataFrame(report["values_that_fit_as_well"]).agg(["min", "max"]).iterrows())
    pooled = figures["pooled_over_printed"]
    assert figures["scenarios"] == len(printed("composite_sizes"))

    def row(name, form):
        return f"| {figures[name]['median']:{form}} | {low[name]:{form}} to {high[name]:{form}} |"

    phrases = [
        f"sizes for {figures['scenarios']} scenarios",
        f"{figures['binary_matched']} of {figures['binary_printed']} within 4%",
        f"Of {fit['Cells']} cells, {fit['Matched when left out']} are matched",
        f"leaves {figures['simulated']} trials",
        f"binary analysis {row('saving', '.0%')}",
        f"over the printed one {row('latent_over_printed', '.1f')}",
        f"at the printed size {row('power_printed', '.0%')}",
        f"at our size | {figures['power']['median']:.0%} |",
        f"a median of {pooled['median']:.2f} times the printed sizes ({pooled['min']:.2f} to {pooled['max']:.2f})",
        f"Of the {verdict.sum()} conclusions that we tested, {verdict['holds']} hold, {verdict['undecided']} depend on "
        f"the values, and {verdict['does not hold']} fail",
    ]
    assert missing_from_the_manual(phrases) == []
