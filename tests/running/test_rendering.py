"""Notebooks as users edit them, and the look of what they show."""

import base64
import re

import matplotlib as mpl
import nbformat
import pandas as pd
import pytest

import latentpower as lp
from helpers import ROOT
from latentpower.reporting import page, plots
from latentpower.running.narrative import narrative
from latentpower.running.notebooks import inject, injected, read_notebook
from latentpower.running.parameters import assigned, read_parameters
from latentpower.running.render import render
from running_helpers import html, notebook, results, text

EDITED = ROOT / "tests" / "edited"
LOUD = {"font.size": 30, "axes.facecolor": "red", "xtick.labelsize": 25, "savefig.transparent": True}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("dollars", ["costs $500 in arm A and $700", "<code>d$arm</code> and <code>d$y</code>", "<mtext>a&lt;b"]),
        ("dollars3", ["<code>d$pain_0_raw</code> with <code>d$pain_12_raw</code>"]),
        ("outputs", ["<strong>bold</strong>", 'src="data:image/svg+xml;base64,', "<msup><mi>x</mi><mn>2</mn>"]),
        ("nometa", ['<pre class="printed">1']),
    ],
)
def test_edited_notebooks_render(name, expected, tmp_path):
    lp.report(EDITED / f"{name}.ipynb", tmp_path)
    assert [part for part in expected if part not in html(tmp_path)] == []
    assert "IPython" not in html(tmp_path)


@pytest.mark.parametrize("name", ["annot", "magic"])
def test_edited_parameters_can_be_set(name, cli, tmp_path):
    edited = nbformat.read(EDITED / f"{name}.ipynb", 4)
    edited.cells.append(nbformat.v4.new_code_cell("print('x is', x)"))
    nbformat.write(edited, tmp_path / "mine.ipynb")
    assert cli("report", tmp_path / "mine.ipynb", "-o", tmp_path, "--set", "x=2")[0] == 0
    assert "x is 2" in text(tmp_path)


@pytest.mark.parametrize(
    ("cell", "message"),
    [(None, "exits in cell 1"), ("import os; os._exit(0)", "kernel stopped"), ("input()", "failed in cell 1")],
)
def test_a_notebook_that_stops_early_gets_one_message(cell, message, cli, tmp_path):
    file = notebook(tmp_path / "mine.ipynb", cell, "1") if cell else EDITED / "exit.ipynb"
    status, out, err = cli("report", file, "-o", tmp_path / "out")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[]", "not a Jupyter notebook"),
        ('{"nbformat": 4, "nbformat_minor": 5, "metadata": {}}', "not a Jupyter notebook"),
        ((EDITED / "annot.ipynb").read_text().replace('"python"', '"R"'), "written in R"),
        ((EDITED / "annot.ipynb").read_text().replace("int = 1", "int = = 1"), "not valid Python"),
    ],
    ids=["a list", "no cells", "R", "syntax"],
)
def test_a_notebook_that_cannot_run_is_refused(content, message, tmp_path):
    (tmp_path / "mine.ipynb").write_text(content)
    with pytest.raises(lp.StudyError, match=message):
        lp.report(tmp_path / "mine.ipynb", tmp_path / "out")


def test_parameters_however_they_are_written():
    assert assigned("%time 1\na: int = 1\nb, c = 2, 3\nd = e = 4\nf: int\ng[0] = 5\n!ls") == list("abcde")
    assert read_parameters({"In": ["import os\n# Defaults\na = 1"], "a": 2}) == {"a": 2}
    with pytest.raises(lp.StudyError, match="# Defaults"):
        read_parameters({"In": ["a = 1"], "a": 1})


def test_an_earlier_runs_parameters_stay_unless_set(tmp_path):
    mine = read_notebook(notebook(tmp_path / "mine.ipynb", defaults="a = b = c = 0"))
    inject(mine, {"a": 1, "b": 'é"\\'})
    mine.cells[1].source += "\nc = 2 * a"
    inject(mine, {"a": 5})
    assert injected(mine) == {"a": 5, "b": 'é"\\'}
    namespace = {}
    exec("\n".join(cell.source for cell in mine.cells), namespace)
    assert (len(mine.cells), namespace["c"]) == (2, 10)


@pytest.mark.parametrize(
    "source",
    ["$5-$10", "US$ 5 or US$ 7", "d$arm and d$y", "$a^$", "```r\nd$a$b\n\n$x$\n```", "    cost$ = $x$", "``a`$x$``"],
)
def test_dollars_that_are_no_formula_stay(source):
    assert "<math" not in narrative(source)
    assert narrative(source).count("$") == source.count("$")


@pytest.mark.parametrize(
    "source",
    ["$n$", "$2n$", "Y$_1$", "$ n = 2 $", "$$\nn_1 * n_2\n$$", r"\$5 for $n$", r"\begin{matrix}a&b\end{matrix}"],
)
def test_formulas_are_drawn(source):
    assert narrative(source).count("<math") == 1


def test_cells_tagged_top_open_the_report_and_stay_in_place():
    cells = [nbformat.v4.new_markdown_cell(word) for word in ("Question", "Working", "Answer")]
    cells[0].metadata.tags = cells[2].metadata.tags = ["top"]
    made = nbformat.v4.new_notebook(cells=cells)
    assert re.findall(r"<p>(\w+)</p>", render(made)) == ["Question", "Answer", "Working"]
    assert [cell.source for cell in made.cells] == ["Question", "Working", "Answer"]


def test_printed_text_is_shown_as_a_terminal_would_leave_it():
    pieces = [nbformat.v4.new_output("stream", text=piece) for piece in ("10%\r", "\x1b[1mdone\x1b[0m", " <\n")]
    made = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(outputs=pieces)])
    assert re.findall(r"(?s)<pre.*?>(.*?)</pre>", render(made)) == ["done &lt;\n"]


def test_a_pasted_picture_is_embedded():
    assert 'src="data:image/png;base64,AA"' in narrative("![](attachment:a.png)", {"a.png": {"image/png": "AA"}})


def test_a_users_own_figures_and_tables(tmp_path):
    cells = [
        "import pandas as pd\n"
        "pd.DataFrame({'<i>': ['<script>'], 'day': pd.to_datetime(['2020-01-02']), 'x': [[1, 2]]}, index=['<b>'])",
        "pd.DataFrame({'n': range(300)})",
        "from matplotlib.figure import Figure\nf = Figure()\nf.add_subplot(title='\"><u>')\nf",
        "import matplotlib.pyplot as plt\nplt.semilogy([1, 100]);",
        "from latentpower.reporting import plots\nplots.panel('Ours')[0]",
    ]
    lp.report(notebook(tmp_path / "mine.ipynb", *cells), tmp_path)
    body = html(tmp_path).partition("<main>")[2]
    assert not re.search("<(script|i|b|u)>|Figure size", body)
    assert all(part in body for part in ("&lt;script&gt;", "&lt;b&gt;", "2020-01-02", "[1, 2]", "200 of 300 rows"))
    assert (body.count('<div class="scroll">'), body.count("<img ")) == (2, 3)
    assert results(tmp_path)["tables"] == []


def test_a_folded_table_is_opened_by_its_caption(monkeypatch):
    shown = []
    monkeypatch.setattr(page, "display", lambda data, metadata, **_: shown.append((data["text/html"], metadata)))
    page.table("long", pd.DataFrame({"a": [1]}), "A <long> table", folded=True)
    ((markup, metadata),) = shown
    assert re.search(r"<details[^>]*><summary[^>]*>A &lt;long&gt; table</summary>.*<table.*</details>", markup)
    assert metadata["latentpower"]["tables"] == {"long": "a\n1\n"}


def drawn():
    figure, axes = plots.panel("$x^$", "x", "y")
    plots.lines(axes, {"$y^$": ([0, 50], [0, 1])})
    plots.legend_below(figure, axes)
    return figure._repr_png_()[0]


def test_our_figures_neither_take_nor_change_the_users_style():
    plain = drawn()
    with mpl.rc_context(LOUD):
        before = dict(mpl.rcParams.copy())
        assert drawn() == plain
        assert dict(mpl.rcParams.copy()) == before


def test_no_matplotlibrc_reaches_a_report(tmp_path, monkeypatch):
    def pictures(folder):
        folder.mkdir(exist_ok=True)
        lp.report(notebook(folder / "mine.ipynb", "import matplotlib.pyplot as plt\nplt.plot([1, 2]);"), folder)
        return [base64.b64decode(found) for found in re.findall(r'base64,([^"]+)', html(folder))]

    plain = pictures(tmp_path / "plain")
    (tmp_path / "matplotlibrc").write_text("lines.marker: o\nfigure.figsize: 2, 9\nsavefig.transparent: True\n")
    monkeypatch.setenv("MATPLOTLIBRC", str(tmp_path))
    monkeypatch.setenv("MPLBACKEND", "pdf")
    monkeypatch.chdir(tmp_path)
    assert len(plain) == 1
    assert pictures(tmp_path) == plain
