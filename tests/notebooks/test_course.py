"""The course: each lesson is copied out, and run by plain papermill with a parameter changed."""

import ast
import re

import nbformat
import pytest
from statsmodels.stats.power import TTestIndPower

import latentpower as lp
from helpers import ROOT
from latentpower import notebook as public
from latentpower.resources import lessons
from latentpower.running.build import shipped
from latentpower.running.render import render
from latentpower_notebooks import course
from running_helpers import papermill

NAMES = [f"lesson-{number}" for number in range(1, 6)]


def run(name, folder, parameter, value):
    """What the lesson records. Its page must have its solutions, and no widget that papermill would reply to."""
    done = papermill(lp.new(name, folder / "mine.ipynb"), folder, "--cwd", folder, "-p", parameter, str(value))
    assert done.returncode == 0, done.stderr
    ran = nbformat.read(folder / "out.ipynb", 4)
    assert "OutputModel" not in str(ran.metadata.get("widgets"))
    page = render(ran)
    assert re.search(r'<p class="lead">(.*?)</p>', page)[1].endswith("?")  # the index reads it so
    assert re.search("<figure|<math", page)[0] == "<figure"
    assert page.count("<details><summary>Solution") == len(re.findall(r"<strong>\d\.</strong>", page)) >= 3
    outputs = [output for cell in ran.cells for output in cell.get("outputs", [])]
    parts = [output.get("metadata", {}).get("latentpower", {}).get("results", {}) for output in outputs]
    found = {key: value for part in parts for key, value in part.items()}
    assert (found["notebook"], found["inputs"][parameter]) == (name, value)
    return found


def test_lesson_1_sizes_the_t_test_and_shows_what_slicing_costs(tmp_path):
    found = run("lesson-1", tmp_path, "effect", 0.3)
    sizes = [found["sizes"][name] for name in ("Score", "Three grades", "Yes in 40%", "Yes in 10%")]
    assert sizes[0] == int(TTestIndPower().solve_power(0.3, alpha=0.025, power=0.8, alternative="larger")) + 1
    assert sizes == sorted(set(sizes))
    assert found["simulated_power"] == pytest.approx(0.8, abs=0.03)
    assert found["nominal_power"] < 0.5


def test_lesson_2_shows_correlation_working_both_ways(tmp_path):
    found = run("lesson-2", tmp_path, "correlation", 0)
    assert found["power_of_both"] == pytest.approx(0.8**2, abs=0.02)
    both, bonferroni, max_t = found["sizes"].values()
    assert both == sorted(both, reverse=True)
    assert (bonferroni, max_t) == (sorted(bonferroni), sorted(max_t))
    assert max(max_t) <= found["one_outcome"] < min(both[-1], bonferroni[-1])


def test_lesson_3_builds_the_librarys_analysis_by_hand(tmp_path):
    found = run("lesson-3", tmp_path, "patients", 80)
    assert found["by_hand"] == pytest.approx(found["library"], abs=1e-4)
    assert found["by_hand"]["loglik"] == pytest.approx(found["statsmodels_loglik"], abs=1e-4)
    assert found["by_hand"]["se"] < found["counted_se"]
    assert found["sizes"]["latent"] < found["sizes"]["standard"]


def test_lesson_4s_pilots_fall_on_both_sides_of_the_truth(tmp_path):
    found = run("lesson-4", tmp_path, "pilots", 10)
    assert len(found["other_sizes"]) == 10
    assert min(found["other_powers"]) < 0.8 < max(found["other_powers"])
    assert found["uncertainty"]["n_low"] < found["size_from_all"] < found["uncertainty"]["n_high"]
    assert found["simulated_power"] == pytest.approx(0.8, abs=0.06)


def test_lesson_5_fools_the_analyses_that_it_says_it_fools(tmp_path):
    found = run("lesson-5", tmp_path, "threshold", 2600)
    for method, p in found["p_library"].items():
        assert found["p_by_hand"][method] == pytest.approx(p, abs=0.04 if method == "latent-rank" else 0.002)
    assert [method for method, p in found["p_library"].items() if p < 0.025] == ["latent-by-arm"]
    rates = found["false_positives"]
    most = dict.fromkeys(found["sizes"], 0.04) | {"latent-rank": 0.05}  # the lesson's short version runs a little high
    fooled = {world: [method for method, rate in rates[world].items() if rate > most[method]] for world in rates}
    assert fooled == {
        "shuffled": ["latent-by-arm"],
        "narrowed": ["latent"],
        "lifted": ["latent", "latent-by-arm", "latent-rank"],
    }
    assert found["library_when_narrowed"] < 0.035
    sizes = found["sizes"]
    assert (
        sizes["latent"]
        < sizes["latent-by-arm"]
        <= sizes["latent-rank"]
        < 1.05 * sizes["latent-by-arm"]
        < sizes["standard"]
    )


@pytest.mark.parametrize("name", NAMES)
def test_a_lesson_has_short_cells_on_public_names_and_no_outputs(name):
    allowed = {"latentpower": lp.__all__, "latentpower.notebook": public.__all__, "latentpower_notebooks": ["course"]}
    cells = [cell for cell in nbformat.read(lessons()[name], 4).cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    assert max(len(cell.source.splitlines()) for cell in cells if "hidden" not in cell.metadata.get("tags", [])) <= 20
    code = "\n".join(cell.source for cell in cells)
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("latentpower"):
            assert {alias.name for alias in node.names} <= set(allowed[node.module])
    assert set(re.findall(r"\blp\.(\w+)", code)) <= set(lp.__all__)
    assert "._" not in code
    assert ("Peter Higgins" in lessons()[name].read_text("utf-8")) == ("example_data" in code)


def test_the_index_and_the_manual_list_the_course_in_order():
    assert [name for name in shipped() if name.startswith("lesson")] == NAMES
    assert re.findall(r"\[`(lesson-\d)`\]", (ROOT / "docs" / "course.md").read_text("utf-8")) == NAMES


@pytest.mark.parametrize(
    ("given", "message"),
    [("effect = 2", "less than or equal to 0.6"), ("efect = 0.3", "Did you mean 'effect'"), ("seed = 1.5", "integer")],
)
def test_a_parameter_that_would_make_the_text_untrue_is_refused(given, message):
    namespace = {"In": ["# Defaults\neffect = 0.4\nreplicates = 5\nseed = 1", f"# Parameters\n{given}"]}
    exec("\n".join(namespace["In"]), namespace)
    with pytest.raises(lp.StudyError, match=message):
        course.settings(namespace, effect=(0.2, 0.6))
