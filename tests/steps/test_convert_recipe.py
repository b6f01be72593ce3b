import os
import subprocess
from pathlib import Path

import pytest

from kaldinat.errors import KaldinatError
from kaldinat.formats.shell import script_calls
from kaldinat.steps.prepare.convert_recipe import convert_recipe, copy_of
from tests.support.data_dirs import write_files

TRAIN = "steps/train_deltas.sh 10 20 data lang ali tri\n"


@pytest.fixture(autouse=True)
def in_a_recipe(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("local/tuning").mkdir(parents=True)


def test_the_calls_are_those_that_the_shell_makes(run):
    script = """\
# no/comment.sh, and it's only one
echo "no/string.sh; no/string.sh" 'a
no/string.sh' no/argument.sh $# && bin/a.sh # no/comment.sh
cat <<EOF >/dev/null
no/document.sh isn't run
EOF
step=no/value.sh; read -r word <<<word
if bin/b.sh; then LC_ALL=C bin/c.sh; fi
( bin/d.sh || exit 1 ) | cat
case $((1 << 2)) in 4) { bin/e.sh \\
  no/argument.sh; } ;; esac
x=$(. bin/f.sh)
train_cmd=env; $train_cmd \\
  bin/g.sh
[ -f no/test.sh ] || bash bin/h.sh
"""
    write_files(Path("bin"), {f"{name}.sh": f"echo bin/{name}.sh >>called\n" for name in "abcdefgh"})
    run("chmod", "-R", "+x", "bin")
    run("bash", "-ec", script)
    assert [call.script for call in script_calls(script)] == Path("called").read_text().split()


def test_copies_lead_to_copies_and_the_originals_stay(run):
    originals = {
        "run.sh": f"# caf\udce9\n{TRAIN}local/prepare.sh\n./local/chain.sh --stage 1\nsteps/train_mpe.sh a b\n",
        "local/prepare.sh": "utils/fix_data_dir.sh data\n",
        "local/tuning/a.sh": "$steps/align_fmllr_lats.sh a b c d\nlocal/chain.sh\nlocal/$name.sh\n",
    }
    originals = {name: text.encode(errors="surrogateescape") for name, text in originals.items()}
    write_files(Path(), originals)
    Path("local/chain.sh").symlink_to("tuning/a.sh")
    Path("run.sh").chmod(0o755)
    shown = run("kaldinat", "convert-recipe", "run.sh").stdout
    assert {name: Path(name).read_bytes() for name in originals} == originals
    assert Path("run_nat.sh").read_bytes() == (
        b"# caf\xe9\nnat/train_nat.sh 10 20 data lang ali tri\nlocal/prepare.sh\nlocal/chain_nat.sh --stage 1\n"
        b"steps/train_mpe.sh a b\n"
    )
    lattices = "nat/align_fmllr_lats_nat.sh --fallback steps/align_fmllr_lats.sh a b c d\n"
    assert Path("local/chain_nat.sh").read_text().startswith(lattices)
    assert not Path("local/prepare_nat.sh").exists()
    assert os.access("run_nat.sh", os.X_OK) and os.access("nat/train_nat.sh", os.X_OK)
    assert f"-{TRAIN}+nat/train_nat.sh" in shown and f"+{lattices}" in shown
    assert "ordinary model:\n  steps/train_mpe.sh (run.sh:5)" in shown
    assert "not read:\n  local/$name.sh (local/chain.sh:3)" in shown


def test_an_edited_copy_is_kept():
    Path("run.sh").write_text(TRAIN)
    Path("run_nat.sh").write_text("edited")
    for _ in range(2):
        convert_recipe(Path("run.sh"))
    assert {path.name: path.read_text() for path in Path().glob("*.bak*")} == {"run_nat.sh.bak": "edited"}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (f"local/features.sh\nsteps/make_mfcc.sh --mfcc-config conf/mfcc_hires.conf data\n{TRAIN}", "seem to be plp"),
        ('steps/train_deltas.sh --cmvn-opts "--norm-vars=true" 1 2 a b c d', "refuses --norm-vars=true"),
        ("steps/train_mono.sh a b c\nsteps/decode.sh a b c", "give the script that trains"),
        ("nat/train_nat.sh a b c d", "nothing left"),
    ],
)
def test_a_recipe_that_would_gain_nothing_is_refused(text, reason):
    write_files(Path(), {"run.sh": text, "local/features.sh": "steps/make_plp.sh data"})
    with pytest.raises(KaldinatError, match=reason):
        convert_recipe(Path("run.sh"))
    assert not Path("run_nat.sh").exists() and not Path("nat").exists()


def test_only_a_renamed_sgmm_stage_takes_its_users_along():
    users = "steps/decode_sgmm2.sh a b c\nsteps/train_mmi_sgmm2.sh a b c d e\n"
    Path("run.sh").write_text(f"{TRAIN}steps/train_sgmm2.sh\n{users}")
    convert_recipe(Path("run.sh"))
    assert Path("run_nat.sh").read_text().endswith(f"steps/train_sgmm2.sh\n{users}")
    Path("run.sh").write_text(f"nat/train_sgmm2_nat.sh\n{users}")
    assert "NOT COMPENSATED" in convert_recipe(Path("run.sh")).not_converted()
    assert "nat/decode_nat.sh --fallback steps/decode_sgmm2.sh a b c" in Path("run_nat.sh").read_text()


def test_kaldis_recipes_convert_to_valid_shell(kaldi_root, tmp_path):
    converted = 0
    for original in sorted(kaldi_root.glob("egs/*/s5*/run.sh")):
        recipe = tmp_path / original.parent.relative_to(kaldi_root)
        for script in original.parent.rglob("*.sh"):
            if script.is_file():
                write_files(recipe / script.parent.relative_to(original.parent), {script.name: script.read_bytes()})
        try:
            copies = convert_recipe(recipe / "run.sh").copies
        except KaldinatError:
            continue
        converted += 1
        for script in copies:
            old, new = (subprocess.run(["bash", "-n", recipe / name]).returncode for name in (script, copy_of(script)))
            assert new == old, recipe / script
    assert converted >= 75
