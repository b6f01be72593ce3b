import importlib
import os
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

from kaldinat.steps.prepare.make_mfcc import make_mfcc

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.setdefault("KALDI_ROOT", "")  # or importing kaldi_io sets it to its author's folder

import numpy as np
import pytest
from hypothesis import settings

from kaldinat import _kernels

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

TINY = Path(__file__).parent / "data" / "tiny"
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


@pytest.fixture
def tiny(monkeypatch):
    """Kaldi's own files, as the working directory: the paths inside them are relative. Never write there."""
    monkeypatch.chdir(TINY)
    return TINY


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def run():
    """run("gmm-nat-est", ...) or run("kaldinat", "decode", ...); fails=True expects one clear error."""

    def run_program(*words, fails=False, **options):
        result = subprocess.run([str(word) for word in words], capture_output=True, text=True, **options)
        assert "Traceback" not in result.stderr, result.stderr
        assert (result.returncode != 0) == fails, result.stderr
        if fails:
            assert result.stderr.count("ERROR (") == 1, result.stderr
        return result

    return run_program


def pytest_addoption(parser):
    parser.addoption("--require-kaldi", action="store_true", help="fail without Kaldi's programs and sox")
    parser.addoption("--quick", action="store_true", help="leave out the tests that start programs or run recipes")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        items[:] = [item for item in items if not is_slow(item)]


def is_slow(item):
    return bool({"run", "kaldi"} & set(item.fixturenames)) or item.path.parent.name in ("egs", "tools", "tests")


def pytest_configure(config):
    if config.getoption("--require-kaldi"):
        for program in ("gmm-est", "sox"):
            if not shutil.which(program, path=_kaldi_path()):
                raise pytest.UsageError(f"--require-kaldi: {program} is missing; put it on PATH")


def _kaldi_path():
    root, folders = os.environ["KALDI_ROOT"], []
    if root:
        folders = [*Path(root).glob("src/*bin"), Path(root, "tools/openfst/bin"), Path(root, "egs/wsj/s5/utils")]
    return os.pathsep.join([*map(str, folders), os.environ["PATH"]])


@pytest.fixture
def kaldi(monkeypatch):
    """Real Kaldi's programs on PATH: a built KALDI_ROOT's, or those that are there already."""
    monkeypatch.setenv("PATH", _kaldi_path())
    if not shutil.which("gmm-est"):
        pytest.skip("needs Kaldi's programs: put them on PATH, or set KALDI_ROOT to a built Kaldi")


@pytest.fixture
def kaldi_sgmm(kaldi):
    if not shutil.which("sgmm2-est"):
        pytest.skip("needs Kaldi's SGMM programs: set KALDI_ROOT to a Kaldi built with them")


@pytest.fixture
def kaldi_root(kaldi):
    """A checkout of Kaldi, built or not, with its utils/ on PATH too."""
    root = os.environ["KALDI_ROOT"]
    if not (root and Path(root, "egs/wsj/s5/utils").is_dir()):
        pytest.skip("needs Kaldi's steps/ and utils/: set KALDI_ROOT to a checkout")
    return Path(root)


@pytest.fixture(params=["avx2", "portable"])
def simd_path(request):
    """Runs a test once on each path of the kernels."""
    names = [module.name for module in pkgutil.iter_modules(_kernels.__path__)]
    modules = [importlib.import_module(f"kaldinat._kernels.{name}") for name in names]
    switches = [module.select_path for module in modules if hasattr(module, "select_path")]
    wanted = request.param == "avx2"
    if {switch(wanted) for switch in switches} != {wanted}:
        pytest.skip("this processor has no AVX2")
    yield
    for switch in switches:
        switch(True)


@pytest.fixture
def scratch(tmp_path, monkeypatch, run):
    """A writable copy of the tiny system as the working directory: data/, lang/ and gmm/. Runs a kaldinat step."""
    for name in ("data", "lang", "gmm"):
        shutil.copytree(TINY / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    shutil.copy("lang/words.txt", "gmm/graph")
    shutil.copy("lang/phones.txt", "gmm")
    make_mfcc(Path("data"))
    return lambda line, **options: run("kaldinat", *line.split(), **options)
