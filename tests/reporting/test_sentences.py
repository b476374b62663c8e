"""The templates, the code that fills them in, and the names that notebooks may use."""

import ast
import json
import re
from pathlib import Path

import pytest
from jinja2 import DictLoader, UndefinedError, meta, nodes

import latentpower as lp
from helpers import ROOT, binary, continuous, study
from latentpower import notebook, reporting
from latentpower.core.statistics.means import Means
from latentpower.core.statistics.proportions import Proportions
from latentpower.core.statistics.ranks import Ranks
from latentpower.core.statistics.small_counts import ContinuityCorrected, Fisher
from latentpower.core.statistics.stratified import MantelHaenszel
from latentpower.reporting import design_text, protocol_text, sentences
from latentpower.reporting.sentences import ENVIRONMENT, Sentences

LIB = Path(lp.__file__).parent
MANUAL = (ROOT / "docs" / "notebooks.md").read_text("utf-8")


def parsed(name):
    return ENVIRONMENT.parse(ENVIRONMENT.loader.get_source(ENVIRONMENT, name)[0])


def test_every_sentence_that_the_code_asks_for_exists_and_no_other():
    """Some are reached only by rare studies, so a slip would otherwise wait for a user."""
    kinds = [Means, Ranks, Proportions, ContinuityCorrected, Fisher, MantelHaenszel]
    asked, written = {("planned_analysis.j2", kind.name) for kind in kinds}, set()
    for file in [*LIB.rglob("*.py"), *(ROOT / "notebooks").rglob("*.py")]:
        source = file.read_text("utf-8")
        own = re.search(r'WORDS = Sentences\("(\w+)"\)', source)
        template = f"{own[1] if own else 'design'}.j2"
        asked |= {(template, name) for name in re.findall(r"(?<!\.)\bWORDS\.(\w+)", source)}
        asked |= {("rules.j2", name) for name in re.findall(r"\b(?:rules\.WORDS|RULES)\.(\w+)", source)}
    for template in ENVIRONMENT.list_templates(filter_func=lambda name: ".html" not in name):
        tree = parsed(template)
        macros = {macro.name for macro in tree.find_all(nodes.Macro)}
        written |= {(template, name) for name in macros}
        asked |= {(template, name.name) for name in tree.find_all(nodes.Name) if name.name in macros}
        asked |= {(line.template.value, name) for line in tree.find_all(nodes.FromImport) for name in line.names}
        assert {one.name for one in tree.find_all(nodes.Filter)} <= set(ENVIRONMENT.filters)
        assert meta.find_undeclared_variables(tree) == set()
    assert asked == written


def test_an_edited_template_changes_the_protocol(monkeypatch):
    sources = {name: ENVIRONMENT.loader.get_source(ENVIRONMENT, name)[0] for name in ENVIRONMENT.list_templates()}
    sources["protocol.j2"] = sources["protocol.j2"].replace(
        "patients will be enrolled", "participants will be recruited"
    )
    sources["design.j2"] = sources["design.j2"].replace("size.n_total != size.n_enrol", "size.n_totl != size.n_enrol")
    monkeypatch.setattr(sentences, "ENVIRONMENT", ENVIRONMENT.overlay(loader=DictLoader(sources), cache_size=50))
    trial = lp.design(study("co-primary", continuous(effect=0.5)))
    assert "128 participants will be recruited (64 treated, 64 controls)." in trial.protocol()
    with pytest.raises(UndefinedError, match="n_totl"):
        design_text.answer(trial.size)


@pytest.mark.parametrize("name", ["{{ 7*7 }} {% if %} </p><b>&amp;", ".5 mg  twice", "a , b ; c ."])
def test_a_users_name_stays_as_it_was_typed(name):
    trial = lp.design(
        study("multiple-primary", continuous(name, margin=0.1), continuous("b"), doses={name: 1, "High": 1})
    )
    protocol = trial.protocol()
    for phrase in (f"1 of {name} (no worse", f"units for {name})", f"randomised to {name}, High", f"1 for {name} and"):
        assert phrase in protocol


def test_line_breaks_leave_no_gap_before_punctuation():
    words = Sentences("planned_analysis")
    assert words.wald([]) == "Each treatment effect is tested by its Wald statistic."
    assert words.wald(["A", "B"]) == "Each treatment effect, except that on A and B, is tested by its Wald statistic."


def test_the_protocol_describes_the_tests_that_are_listed():
    plan = lp.design(study("co-primary", continuous("Pain"), binary("Cure"), method="standard"))._plan
    assert "Pain by the two-sample t test; and Cure by the pooled z" in protocol_text._analysis(plan).tests()
    object.__setattr__(plan.protocol.tests[0], "unequal_variances", True)
    assert "Pain by Welch's t test" in protocol_text._analysis(plan).tests()


def test_reporting_imports_nothing_from_above_it():
    below = {"core", "data", "study", "inference", "planning", "errors", "resources", "results", "wording"}
    for file in Path(reporting.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                assert {(node.module or alias.name).split(".")[0] for alias in node.names} <= below, file.name
            elif isinstance(node, ast.Import | ast.ImportFrom):
                assert "latentpower" not in ast.unparse(node), file.name


def test_the_manual_lists_every_name_for_notebooks():
    assert [name for name in notebook.__all__ if not re.search(rf"`{name}[`(]", MANUAL)] == []
    for report in (notebook.DesignReport, notebook.AnalysisReport):
        public = [name for name in vars(report) if not name.startswith("_")]
        assert [name for name in public if f"`{name}`" not in MANUAL or not getattr(report, name).__doc__] == []
    owner = None
    for first, names in re.findall(r"(?m)^\| ?(?:`(\w+)`)? \|[^|\n]+\|([^|\n]+)\|$", MANUAL):
        owner = getattr(notebook, first) if first else owner
        assert [name for name in re.findall(r"`(\w+)`", names) if not hasattr(owner, name)] == []
    assert owner is notebook.plots


@pytest.mark.parametrize("name", ["design", "analysis"])
def test_a_shipped_notebook_uses_only_documented_names(name):
    cells = json.loads((ROOT / "notebooks" / f"{name}.ipynb").read_text("utf-8"))["cells"]
    tree = ast.parse("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            assert [alias.name for alias in node.names] == ["latentpower"]
        elif isinstance(node, ast.ImportFrom):
            assert node.module == "latentpower.notebook"
            assert {alias.name for alias in node.names} <= set(notebook.__all__)
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
