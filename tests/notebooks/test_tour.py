"""The one-page lesson, as it is shipped and as earlier releases copied it out."""

import re

import nbformat

import latentpower as lp
from helpers import ROOT, continuous, study
from running_helpers import RELEASED, papermill, results, text


def test_a_copied_lesson_follows_its_parameters(tmp_path):
    lp.report(lp.new("lesson", tmp_path / "mine.ipynb"), tmp_path, effect=0.3, replicates=500)
    whole, half = (lp.sample_size(study("co-primary", continuous(effect=effect))).n_treatment for effect in (0.3, 0.15))
    for phrase in (f"from {whole} to {half} per arm", "by that formula: 63", "the t test itself: 64"):
        assert phrase in text(tmp_path)
    narrower = results(tmp_path)["false_claims"]
    assert max(narrower["latent-by-arm"], narrower["standard"]) < 0.05 < narrower["latent"]
    reshaped = results(tmp_path)["false_claims_with_other_shape"]
    assert reshaped["standard"] < 0.05 < reshaped["latent-by-arm"] < reshaped["latent"]


def test_the_lessons_visible_code_runs_alone_on_public_names():
    defaults, *cells = nbformat.read(ROOT / "notebooks" / "lesson.ipynb", 4).cells
    visible = [cell for cell in cells if cell.cell_type == "code" and "hidden" not in cell.metadata.get("tags", [])]
    code = "\n".join(cell.source for cell in visible)
    assert re.findall(r"(?m)^.*\bimport\b.*$", code) == ["import latentpower as lp"]
    assert {"design"} <= set(re.findall(r"\blp\.(\w+)", code)) <= set(lp.__all__)
    assert "._" not in code
    exec(f"{defaults.source}\nreplicates = 20\n{code}", {})


def test_the_lesson_gives_papermill_sliders_and_nothing_to_reply_to(tmp_path):
    """papermill's client replies to an Output widget, and can then miss the end of the cell."""
    done = papermill(RELEASED / "9968d71" / "lesson.ipynb", tmp_path, "-p", "replicates", "20")
    assert done.returncode == 0, done.stderr
    (widgets,) = nbformat.read(tmp_path / "out.ipynb", 4).metadata.widgets.values()
    models = {widget["model_name"] for widget in widgets["state"].values()}
    assert "FloatSliderModel" in models
    assert "OutputModel" not in models


def test_the_lesson_that_users_first_copied_out_still_runs(tmp_path):
    lp.report(RELEASED / "8870590" / "lesson.ipynb", tmp_path, replicates=20)
    assert "Drawn at effect 0.4" in text(tmp_path)
    assert results(tmp_path)["notebook"] == "lesson"


def test_plain_papermill_refuses_a_mistyped_parameter(tmp_path):
    done = papermill(ROOT / "notebooks" / "lesson.ipynb", tmp_path, "-p", "replicate", "5")
    assert done.returncode != 0
    assert "Did you mean 'replicates'" in done.stderr
