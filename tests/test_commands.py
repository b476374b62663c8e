import json
import subprocess
import sys

import pytest
import yaml

import latentpower as lp
from helpers import ROOT, binary, continuous, ordinal, study
from latentpower.resources import examples

EXAMPLE = examples()["composite"]
BOMB = "a: &a [x, x, x, x, x, x, x, x]\n" + "".join(
    f"{b}: &{b} [{f'*{a}, ' * 9}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)
REFUSED = [
    (study("composite", dropuot=0.1), "unknown key 'dropuot'. Did you mean 'dropout'"),
    (study("composite", continuous(efect=1)), "outcome 'c': unknown key 'efect'. Did you mean 'effect'"),
    (study("coprimary"), "Did you mean 'co-primary'"),
    (study("composite", power=80), "power: 80"),
    (study("composite", power=1), "power: 1"),
    (study("composite", power=0.01), "no more than alpha"),
    (study("composite", alpha=True), "alpha: True must be a number"),
    (study("composite", dropout="10 in 100"), "dropout: '10 in 100'"),
    (study("composite", seed=-1), "seed: -1"),
    (study("composite", ordinal(control=[0.3, 0.3, 0.3])), "sum to 0.9"),
    (study("composite", ordinal(control=[1 / 21] * 21)), "limit of 20"),
    (study("composite", ordinal(levels=["a", "b"])), "number of levels is wrong"),
    (study("composite", ordinal(responder=7)), "responder: 7 is not a level"),
    (study("composite", binary(control=38)), "control: 38.0 must be one probability"),
    (study("composite", binary(better="lower")), "worst level"),
    (study("composite", continuous(sd=0)), "sd: 0"),
    (study("composite", continuous(sd=None)), "sd is missing"),
    (study("composite", continuous(effect=float("nan"))), "effect: 'nan'|effect: '.nan'"),
    (study("composite", continuous(treatment=1)), "both effect and treatment"),
    (study("composite", continuous(responder=None)), "responder is missing"),
    (study("composite", continuous(responder=-50)), "every patient would respond"),
    (study("composite", continuous(responder=-50), margin=0.1), "margin: 0.1|singular"),
    (study("composite", continuous(), continuous("C")), "two outcomes have this name"),
    (study("composite", correlation=None), "correlation is missing"),
    (study("composite", correlation=-0.6), "correlation: -0.6 is impossible"),
    (study("composite", correlation=1.2), "correlation: 1.2"),
    (study("composite", correlation=[[1, 0], [0, 1]]), "3 rows of 3"),
    (study("composite", correlation=[[1, 0, 0], [0.2, 1, 0], [0, 0, 1]]), "symmetric"),
    (study("co-primary", continuous(), binary(effect=-0.2)), "'b' is nil or points the wrong way"),
    (
        study("multiple-primary", continuous(effect=0), binary(effect=-0.2)),
        "'c' and 'b' is nil or points the wrong way",
    ),
    (study("composite", continuous(better="lower", effect=None, treatment=1)), "'c' is nil or points the wrong way"),
    (study("composite", continuous(effect=-1), risk_difference=0.1), "c points the wrong way"),
    (study("composite", risk_difference=0.9), "risk_difference: 0.9 cannot be reached"),
    (study("co-primary", continuous(effect=1e-5)), "cannot be reached with up to 10,000,000"),
    (study("co-primary", *map(continuous, "abcdefghijk")), "11 is over the limit of 10"),
    (study("co-primary", *map(binary, "abcde")), "limit of 4"),
    (study("multiple-primary", at_least=4), "at_least: 4 is more than the 3"),
    (study("multiple-primary", at_least=1.5), "at_least: 1.5"),
    (study("co-primary", at_least=2), "co-primary means all"),
    (study("co-primary", margin=0.1), "its own margin"),
    (study("co-primary", continuous(margin=-1)), "margin: -1"),
    (study("co-primary", binary(control=0.1, margin=0.2)), "margin: 0.2 is more than"),
    (study("co-primary", continuous(required=True)), "required marks a criterion"),
    (study("composite", continuous(baseline="x")), "the study has no pilot"),
    (study("composite", vary={"c.sdd": [1]}), "vary: outcome 'c': unknown key 'sdd'. Did you mean 'sd'"),
    (study("composite", vary={"x.sd": [1]}), "no outcome is named 'x'"),
    (study("composite", vary={"c.sd": 1}), "must be a list"),
    (study("composite", vary={"c.sd": [-1]}), "sd: -1"),
    (study("composite", pilot={"file": "absent.csv", "arm": "a", "treated": 1}), "was not found"),
    ({"endpoint": "composite", "variance": 0.1}, "risk_difference is missing"),
    (EXAMPLE.read_text() + "controls_per_treated: 2:1\n", "not a ratio"),
    (EXAMPLE.read_text() + "power: 0.8\n", "'power' is given twice"),
    ("endpoint: [composite\n", "line 2"),
    ("- a list\n", "holds no keys"),
    ("title: !!python/object/apply:os.getcwd []\n", "could not determine a constructor"),
    ("a: &a [*a]\n", "aliases"),
    (BOMB, "aliases"),
    ("#" * 1_000_001, "limit of 1 MB"),
    ('{"format_version": 99, "inputs": {}}', "Upgrade"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_bad_input_gets_one_message_and_status_2(content, message, cli, tmp_path):
    (file := tmp_path / "study.yaml").write_text(content if isinstance(content, str) else yaml.safe_dump(content))
    status, out, err = cli("size", file)
    assert (status, out, err.count("\n")) == (2, "", 1)
    with pytest.raises(lp.StudyError, match=message):
        lp.sample_size(file)


@pytest.mark.parametrize(
    "words",
    [
        ("power", EXAMPLE, "--n", 0),
        ("power", EXAMPLE),
        ("size", EXAMPLE, "--set", "power"),
        ("size", EXAMPLE, "--set", "Pian.sd=3"),
        ("fit", EXAMPLE),
        ("simulate", EXAMPLE, "--jobs", 0),
        ("simulate", EXAMPLE, "--n", 1),
        ("simulate", EXAMPLE, "--replicates", 0),
        ("new", "composit"),
        ("report", "muse", "--set", "replicate=5"),
    ],
)
def test_bad_arguments(words, cli):
    status, out, err = cli(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_editors_read_the_same(encoding, tmp_path):
    text = EXAMPLE.read_text().replace("Pain", "Douleur aiguë").replace("alpha: 0.025", "alpha:\t25e-3")
    (file := tmp_path / "study.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert lp.load_study(file).stated() == lp.load_study(EXAMPLE, **{"Pain.name": "Douleur aiguë"}).stated()


def test_no_and_yes_are_labels_under_either_yaml(tmp_path):
    text = "endpoint: composite\noutcomes:\n"
    text += "- {name: A, type: binary, levels: [No, Yes], control: 0.3, effect: 1e-1, responder: Yes}"
    (file := tmp_path / "study.yaml").write_text(text)
    assert lp.load_study(file).stated() == lp.load_study(yaml.safe_load(text)).stated()
    assert lp.load_study(file).outcomes[0].levels == ["No", "Yes"]


def test_json_and_set(cli):
    status, out, _ = cli("size", EXAMPLE, "--json", "--set", "Pain.effect=10", "--set", "outcomes.0.sd=25")
    assert status == 0
    assert json.loads(out)["power"] == pytest.approx(lp.sample_size(EXAMPLE, **{"Pain.responder": 42}).power)


def test_warnings_go_to_standard_error(cli):
    status, out, err = cli("fit", examples()["periodontal"], "--json", "--set", "method=latent")
    assert (status, json.loads(out)["n_used"]) == (0, 823)
    assert err.startswith("warning: Pocket depth has unequal variances")


@pytest.mark.parametrize("kind", examples())
def test_new_writes_a_study_that_runs_and_never_overwrites(kind, cli, tmp_path):
    assert cli("new", kind, file := tmp_path / "a b" / "study.yaml")[0] == 0
    assert lp.power(file, 90).power == lp.power(examples()[kind], 90).power
    file.write_text("mine")
    assert (cli("new", kind, file)[0], file.read_text()) == (2, "mine")


def test_size_imports_no_jupyter_or_plotting():
    script = "import sys; from latentpower.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script, "size", EXAMPLE], text=True).split())
    assert "scipy" in loaded
    assert not loaded & {"IPython", "papermill", "nbconvert", "matplotlib", "seaborn", "pandas", "statsmodels"}


def test_results_display_as_escaped_html():
    html = lp.sample_size(study("co-primary", continuous("<b>x</b>")))._repr_html_()
    assert "&lt;b&gt;x" in html
    assert "<b>" not in html


@pytest.mark.parametrize(
    "file", sorted((ROOT / "tests" / "stored").glob("*/*/results.json")), ids=lambda file: "/".join(file.parts[-3:-1])
)
def test_what_users_stored_still_opens(file):
    """tests/stored holds files exactly as each format version wrote them. They are never regenerated."""
    stored = json.loads(file.read_text("utf-8"))
    migrated = {"approximation": "large-sample"} if stored["format_version"] == 1 else {}
    assert lp.load_study(file).stated() == stored["inputs"] | migrated
    if file.parent.name == "lupus-doses":  # its 0.90057 had an error of integration
        stored["power"] = 0.900745  # by the same integral with 32 times the points
    for source, changes in ((file, {}), (file.with_name("study.yaml"), migrated)):
        found = lp.sample_size(source, **changes)
        assert (found.n_enrol, found.power) == pytest.approx((stored["n_enrol"], stored["power"]), abs=1e-4)


def test_a_stored_analysis_gives_its_result_again():
    file = ROOT / "tests" / "stored" / "2" / "lupus-doses" / "analysis" / "results.json"
    stored = json.loads(file.read_text("utf-8"))
    found = lp.analyse(file)
    assert found.doses == stored["doses"]
    for name, test in stored["tests"].items():
        for key in ("estimate", "low", "high", "p_value"):
            assert found.tests[name][key] == pytest.approx(test[key], rel=1e-4)
