"""The manual's fenced examples run, and its links, commands and flags exist."""

import re
import shutil
import sys
from functools import cache
from pathlib import Path

import pytest

from tests.conftest import TINY
from tests.support.corpora import tiny_corpus

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("egs/*/s5/README.md"))]
EXAMPLE = re.compile(r"^```(bash|python)\n(.*?)^```", re.M | re.S)
COMMAND = re.compile(r"(?:^ {4}|^|`)(kaldinat [a-z][\w-]*|(?:gmm|sgmm2)-nat-[a-z-]+)( +[-<][^`|\n]*)", re.M)


def page_name(page):
    return str(page.relative_to(ROOT))


@pytest.fixture
def recipe(tmp_path, run):
    """A recipe's folder with the names that the examples use."""
    for name in ("train", "test"):
        data = shutil.copytree(TINY / "data", tmp_path / "data" / name)
        (data / "wav.scp").write_text((data / "wav.scp").read_text().replace("data/wav", str(data / "wav")))
        run("kaldinat", "make-mfcc", "--nj=1", data)
    shutil.copytree(TINY / "lang", tmp_path / "data/lang")
    shutil.copytree(TINY / "gmm", tmp_path / "exp/tri", ignore=shutil.ignore_patterns("phones.txt"))
    shutil.copy(TINY / "lang/words.txt", tmp_path / "exp/tri/graph")
    shutil.copy(TINY / "tables/feats.ark", tmp_path)
    shutil.copy(TINY / "data/wav/m1-00.wav", tmp_path / "noisy.wav")
    shutil.copy(TINY / "lang/lexicon.txt", tmp_path)
    shutil.copy(TINY / "lang/phones.txt", tmp_path / "exp/tri")
    for transcript in tiny_corpus(tmp_path / "recordings").glob("*/*.lab"):
        transcript.rename(transcript.with_suffix(".txt"))
    return tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=page_name)
def test_examples_run(page, recipe, run):
    for language, code in EXAMPLE.findall(page.read_text()):
        run(*(["bash", "-euo", "pipefail"] if language == "bash" else [sys.executable]), "-c", code, cwd=recipe)


def test_the_flags_shown_exist(run):
    flags_of = cache(lambda command: set(re.findall(r"--[\w-]+", run(*command.split(), "--help").stdout)))
    shown = [(page, *match) for page in PAGES for match in COMMAND.findall(page.read_text())]
    assert len(shown) > 10
    for page, command, rest in shown:
        assert set(re.findall(r"(?<= )--[\w-]+", re.sub(r'"[^"]*"', "", rest))) <= flags_of(command), (page, command)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_no_page_needs_the_shared_folder():
    assert [page_name(page) for page in PAGES if "../shared" in page.read_text()] == []
