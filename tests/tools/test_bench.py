import subprocess
import sys
from pathlib import Path

import pytest

from kaldinat.errors import KaldinatError
from tools.bench.inputs import from_recipe
from tools.bench.page import write_page
from tools.bench.rows import Row, Section, format_table
from tools.bench.timing import kaldi, ours

PLAIN = Row("Kaldi", 200, "µs")


def test_a_target_judges_the_ratio_and_needs_its_baseline():
    rows = [Row("Work", value, "µs").against(other, 0.5) for value, other in ((90, PLAIN), (110, PLAIN), (90, None))]
    assert format_table(Section("Title", "Note", rows)).splitlines()[-3:] == [
        "| Work | 90 µs | Kaldi: 200 µs | 0.450 | ≤ 0.5, met |",
        "| Work | 110 µs | Kaldi: 200 µs | 0.550 | ≤ 0.5, **missed** |",
        "| Work | 90 µs |  |  |  |",
    ]


def test_a_page_keeps_its_own_text(tmp_path):
    page = tmp_path / "speed.md"
    page.write_text("Before\n<!-- measured: begin -->\nstale\n<!-- measured: end -->\nAfter\n")
    write_page(page, [Section("Title", "Note", [Row("Work", 90, "µs").against(PLAIN, 0.5, "Plotted")])])
    text = page.read_text()
    assert text.startswith("Before\n") and text.endswith("\nAfter\n")
    assert "stale" not in text and "| Work | 90 µs |" in text
    assert (tmp_path / "speed.png").is_file()


def test_peak_memory_is_the_programs_own():
    idle, busy = (ours("python", "-c", f"b'x' * {size}", enough=0).memory for size in (0, 100 << 20))
    assert idle < 30  # this process, with NumPy and pytest, is larger
    assert busy - idle == pytest.approx(100, abs=5)


def test_a_failed_program_is_not_timed():
    with pytest.raises(KaldinatError, match="its complaint"):
        ours("python", "-c", "exit('its ' + 'complaint')")


def test_missing_data_is_named(tmp_path):
    command = [sys.executable, "-m", "tools.bench", f"--shared={tmp_path}"]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert result.returncode == 1
    assert "give their place with --shared" in result.stderr


def test_a_failed_recipe_is_named(tmp_path):
    with pytest.raises(KaldinatError, match="--recipe-options"):
        from_recipe(tmp_path, ["--an4", str(tmp_path / "absent")])


def test_kaldi_is_found_under_its_root_then_on_the_path(tmp_path, monkeypatch):
    for place in ("src/gmmbin", "elsewhere"):
        program = tmp_path / place / "gmm-example"
        program.parent.mkdir(parents=True)
        program.write_text(f"#!/bin/sh\necho {place} >$1\n")
        program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "elsewhere"))
    for root, place in ((tmp_path, "src/gmmbin"), (tmp_path / "unbuilt", "elsewhere"), ("", "elsewhere")):
        monkeypatch.setenv("KALDI_ROOT", str(root))
        assert kaldi("gmm-example", tmp_path / "ran")
        assert (tmp_path / "ran").read_text() == f"{place}\n"
    assert kaldi("gmm-absent") is None
