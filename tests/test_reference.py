"""Every public name is documented, with an example that runs."""

import dataclasses
import doctest
import inspect
import shutil

import pytest

import kaldinat
from kaldinat.options import option_fields
from tests.conftest import TINY
from tests.support.corpora import LEXICON, tiny_corpus, tiny_model
from tests.support.data_dirs import tiny_data
from tools.reference import commands_page, library_page, public_objects

OBJECTS = dict(public_objects())


@pytest.fixture
def names(tmp_path, monkeypatch):
    """The files and the variables that the examples use."""
    monkeypatch.chdir(tmp_path)
    tiny_model(tmp_path / "exp/tri")
    tiny_corpus(tmp_path / "corpus")
    tiny_data(tmp_path / "data/test", features=True)
    shutil.copy(TINY / "data/wav/m1-00.wav", "noisy.wav")
    for path in LEXICON, TINY / "tables/feats.ark", TINY.parent / "stored/1/final.stereo":
        shutil.copy(path, tmp_path)
    return {name: getattr(kaldinat, name) for name in kaldinat.__all__} | {
        "model": kaldinat.read_model("exp/tri/final.mdl"),
        "graph": kaldinat.read_fst("exp/tri/graph/HCLG.fst"),
        "feats": next(kaldinat.read_table("ark:feats.ark", kaldinat.MATRIX))[1],
        "alignment": next(kaldinat.read_table("ark:exp/tri/ali.1.gz", kaldinat.INT_VECTOR))[1],
    }


@pytest.mark.parametrize("name", [name for name, value in OBJECTS.items() if "." not in name or ">>>" in value.__doc__])
def test_the_example_runs(name, names):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(OBJECTS[name]), names, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried and not failed


@pytest.mark.parametrize("name", [name for name in kaldinat.__all__ if not name.isupper() and "Error" not in name])
def test_each_parameter_is_explained(name):
    value = OBJECTS[name]
    with_help = {field.name for field in option_fields(value).values()} if dataclasses.is_dataclass(value) else set()
    unexplained = inspect.signature(value).parameters.keys() - with_help
    assert [each for each in unexplained if f"{each}:" not in value.__doc__ and f"`{each}`" not in value.__doc__] == []


def test_the_pages_have_every_name_and_option():
    library = library_page()
    assert all(f"# {name}\n" in library for name in kaldinat.__all__) and "- `num_ceps`: Number of cepstra" in library
    assert "### align-corpus" in (commands := commands_page()) and "--speaker-characters" in commands
