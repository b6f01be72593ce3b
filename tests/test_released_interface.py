"""Programs written against a release keep working. tools/interface.py stored what each release offered."""

import importlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import kaldinat
from tools import interface

RELEASES = sorted(Path(__file__).parent.glob("data/stored/*/interface.json"))
# Helpers that were never public, and whose work other code now does.
REPLACED = {
    "kaldinat.enhancement.mixtures": {"mixture_of"},
    "kaldinat.compensation.compensator": {"ViewedAuxiliaryFunction"},
    "kaldinat.compensation.dropouts": {"fill_dropouts"},
    "kaldinat.compensation.estimation": {"thinned"},
    "kaldinat.compensation.factory": {"make_mismatch"},
    "kaldinat.compensation.pauses": {"PauseFloor", "PauseModel", "PausesOnly"},
    "kaldinat.compensation.plausibility": {"FeatureWatch"},
    "kaldinat.compensation.sgmm.jud": {"jud_transforms"},
    "kaldinat.compensation.speech_presence": {"Words", "is_speech_evident", "judge_words"},
    "kaldinat.compensation.steadying": {"Steadied", "SteadiedStatics", "Steadier"},
    "kaldinat.directories.ownership": {"require_unedited"},
    "kaldinat.recordings.speaker": {"mixed_down"},
    "kaldinat.features.blocks": {"statics_of"},
    "kaldinat.passes.transcripts": {"GraphAligner"},
    "kaldinat.training.discriminative": {"competitors"},
    "kaldinat.training.sgmm.algebra": {"map_eigenvalues"},
    "kaldinat.training.sgmm_algebra": {"map_eigenvalues"},
    "kaldinat.training.speaker_adaptation": {"align_all"},
    "kaldinat.steps.experiment": {"check_fit", "remove_files"},
    "kaldinat.steps.feature_dir": {"new_features"},
    "kaldinat.steps.feature_pipeline": {"read_feature_options"},
    "kaldinat.steps.outcome": {"check_pass", "report_job", "staged"},
    "kaldinat.steps.system": {"load_basis"},
    "kaldinat.steps.training_loop": {"train"},
}


@pytest.fixture(params=RELEASES, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text())


def same_default(old, new):
    """A default that is a set of options may gain fields after those that it had."""
    return new == old or bool(old and new and "Options(" in old and new.startswith(old.removesuffix(")") + ", "))


def test_public_signatures_only_gain_optional_parameters(released):
    current = interface.signatures()
    for name, parameters in released["signatures"].items():
        for (*old, old_default), (*new, new_default) in zip(parameters, current[name][: len(parameters)], strict=True):
            assert new == old and same_default(old_default, new_default), (name, old)
        assert all(default is not None for _, _, default in current[name][len(parameters) :]), name


def test_flags_keep_their_choices_and_defaults(released):
    current = interface.flags()
    for command, flags in released["flags"].items():
        for flag, shown in flags.items():
            (choices, _, default), (new_choices, _, new_default) = (
                text.rpartition("default: ") for text in (shown, current[command][flag])
            )
            assert new_default == default, (command, flag)
            assert set(choices.strip("; ").split("|")) <= set(new_choices.strip("; ").split("|")), (command, flag)


def test_modules_and_their_contents_import_under_their_old_names(released):
    for name, contents in released["definitions"].items():
        module = importlib.import_module(name)
        missing = {each for each in contents if not hasattr(module, each)}
        assert missing == REPLACED.get(name, set()) & set(contents), name


def test_an_old_name_is_the_new_object():
    from kaldinat.compensation.base import Evidence

    from kaldinat.compensation.compensator import AuxiliaryFunction

    assert Evidence is AuxiliaryFunction
    assert pickle.loads(b"ckaldinat.formats.model\nread_model\n.") is kaldinat.read_model
    with pytest.raises(ImportError):
        importlib.import_module("kaldinat.steps.never_was")


def test_what_copied_recipes_import():
    from kaldinat.arrays import Floats
    from kaldinat.corpus.mixing import resample, speech_power, to_int16

    samples: Floats = np.full(1600, 100.0)
    assert speech_power(samples, 16000) == 1e4
    assert to_int16(resample(samples, 16000, 8000))[400] == 100


def test_only_the_documented_names_are_public():
    manual = (Path(__file__).parents[1] / "docs/library.md").read_text()
    assert len(kaldinat.__all__) == len(set(kaldinat.__all__)) > 20
    assert [name for name in kaldinat.__all__ if name not in manual] == []
