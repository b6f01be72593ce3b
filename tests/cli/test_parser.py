import os
from dataclasses import dataclass

import pytest

from kaldinat.cli.parser import CommandLine
from kaldinat.errors import KaldinatError
from kaldinat.options import option


@dataclass(frozen=True)
class Options:
    num_things: int = option(1, "", minimum=0)
    beam: float = option(2.0, "", above=0)
    careful: bool = option(False, "")
    kind: str = option("a", "", choices=("a", "b"))


def parse(text):
    return CommandLine("Usage", text.split(), (1, 2), Options)


@pytest.mark.parametrize(
    "text",
    [
        "--num-things=3 --careful x",
        "--num_things 3 --careful true x",
        "x --NUM-THINGS=3 --careful=T",
        "--careful --num-things 3 -- x",
    ],
)
def test_the_spellings_of_programs_and_of_scripts(text):
    line = parse(text)
    assert (line[Options], line.args) == (Options(num_things=3, careful=True), ["x", ""])


def test_the_command_line_overrides_a_config_which_overrides_stored_defaults(tmp_path):
    (tmp_path / "conf").write_text("--beam=5  # wide\n--num-things=7\n")
    line = parse(f"--beam=9 --config={tmp_path}/conf -")
    assert line.over(Options(num_things=2, kind="b")) == Options(7, 9.0, False, "b")


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--bean=1", "did you mean --beam"),
        ("--beam=nan", "give a number"),
        ("--beam=0", "more than 0"),
        ("--num-things=1.5", "whole number"),
        ("--kind=c", "one of a, b"),
        ("--careful=yes", "true or false"),
        ("--beam", "needs a value"),
    ],
)
def test_bad_options_are_explained(flag, message):
    with pytest.raises(KaldinatError, match=message):
        parse(f"x {flag}")


@pytest.mark.parametrize(("text", "status"), [("", 1), ("a b c", 1), ("--help", 0), ("--version", 0)])
def test_exit_status(text, status):
    with pytest.raises(SystemExit) as stop:
        parse(text)
    assert stop.value.code == status


def test_the_overview_lists_steps_and_programs(run):
    listed = [line.split()[0] for line in run("kaldinat", "--help").stdout.splitlines() if line.startswith("  ")]
    assert {"train-nat", "decode", "gmm-nat-est", "sgmm2-nat-est"} <= set(listed)
    assert "no step" in run("kaldinat", "train", fails=True).stderr


@pytest.mark.parametrize("columns", [60, 100])
def test_help_fits_the_terminal_and_starts_with_the_usual(run, columns):
    overview, own = (
        run("kaldinat", *words, env=os.environ | {"COLUMNS": str(columns)}).stdout
        for words in (["--help"], ["decode", "--help"])
    )
    assert columns - 12 < max(map(len, (overview + own).splitlines())) <= columns
    assert overview.index("align-corpus") < overview.index("train-nat ") < overview.index("gmm-nat-est")
    assert overview.partition("Other:")[2].split()[:2] == ["run-job", "Run"]
    assert own.index("--acwt") < own.index("More options:") < own.index("--min-active")


def test_options_without_effect_parse_but_are_not_shown(run, tiny, tmp_path):
    assert "--hash-ratio" not in run("gmm-nat-latgen-faster", "--help").stdout
    assert "--alpha" not in run("gmm-nat-sum-accs", "--help").stdout
    tables = "gmm/final.mdl", "gmm/graph/HCLG.fst", "ark:tables/feats.ark", f"ark:{tmp_path}/lat"
    run("gmm-nat-latgen-faster", "--hash-ratio=3", "--minimize=true", *tables)
