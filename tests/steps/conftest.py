import shutil
from pathlib import Path

import pytest

from tests.support.corpora import LEXICON, tiny_corpus, tiny_model


@pytest.fixture
def step(tmp_path, monkeypatch, run):
    """The working directory has corpus/, model/ and dict."""
    monkeypatch.chdir(tmp_path)
    tiny_corpus(Path("corpus"))
    tiny_model(Path("model"))
    shutil.copy(LEXICON, "dict")
    return lambda line, **options: run("kaldinat", *line.split(), **options)
