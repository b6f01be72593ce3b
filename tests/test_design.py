"""Each of the four ideas of docs/architecture.md is written once."""

import ast
import os
import re
import shutil
from pathlib import Path

import pytest

import kaldinat
from tests.support.data_dirs import tiny_data

PACKAGE = Path(kaldinat.__file__).parent
SOURCES = {str(path.relative_to(PACKAGE)): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}


def modules_with(kind, pattern):
    """Those that have such a node, whose code matches."""
    return {
        name
        for name, tree in SOURCES.items()
        for node in ast.walk(tree)
        if isinstance(node, kind) and re.match(pattern, ast.unparse(node))
    }


def test_one_module_names_the_files_of_a_front_end():
    assert modules_with(ast.Constant, r"'(cmvn_opts|delta_opts|splice_opts|final\.mat)'") == {"formats/front_end.py"}


def test_nothing_asks_for_the_class_of_a_model_or_compensator():
    assert modules_with(ast.Call, r"isinstance\(.*(Compensator|GmmSet|Sgmm|pdfs)") == {"models/acoustic.py"}


def test_one_loop_runs_over_the_iterations_of_training():
    assert modules_with(ast.For, r"for .* in .*(iterations|num_iters)") == {"training/trainer.py"}


def test_only_the_output_directory_moves_or_removes_folders():
    assert modules_with(ast.Call, r".*\b(rmtree|rename|shutil\.move)\(") == {"directories/output.py"}


def test_no_folder_is_crowded():
    for folder in {Path(name).parent for name in SOURCES} - {Path("cli/commands"), Path("cli/programs")}:
        assert len([path for path in (PACKAGE / folder).glob("*.py") if path.stem != "__init__"]) <= 16, folder


@pytest.mark.usefixtures("tiny")
def test_a_method_is_added_as_the_manual_says(run, tmp_path):
    manual = (PACKAGE.parent / "docs/architecture.md").read_text()
    (name, code), (_, line) = re.findall(r"^```py\n# kaldinat/(\S+)\n(.*?)^```", manual, re.M | re.S)
    copy = shutil.copytree(PACKAGE, tmp_path / "kaldinat")
    (copy / name).write_text(code)
    table = copy / "compensation/methods.py"
    table.write_text(table.read_text().replace("COMPENSATORS = {\n", "COMPENSATORS = {\n" + line))
    data, exp, env = tiny_data(tmp_path / "data", True), tmp_path / "exp", os.environ | {"PYTHONPATH": str(tmp_path)}
    shutil.copy("lang/words.txt", shutil.copytree("gmm/graph", tmp_path / "graph"))
    run("kaldinat", "train-nat", "--compensation=pdf", "--num-iters=2", data, "lang", "gmm", exp, env=env)
    assert "%WER 0.00" in run("kaldinat", "decode", tmp_path / "graph", data, exp / "decode", env=env).stdout
    assert '"compensation": "pdf"' in (exp / "decode/decode.json").read_text()
