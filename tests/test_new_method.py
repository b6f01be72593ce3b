"""The manual's example of a new method works from the command line."""

import os
import re
import shutil
from pathlib import Path

import pytest

import kaldinat
from tests.support.data_dirs import tiny_data

PACKAGE = Path(kaldinat.__file__).parent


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
