"""Writes copies of a recipe's scripts in which Kaldi's steps are renamed to their twins."""

import difflib
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.formats.shell import Call, script_calls
from kaldinat.formats.streams import open_output
from kaldinat.log import logger
from kaldinat.steps.prepare.add_to_recipe import add_to_recipe, back_up

_STAGES = {
    "steps/train_deltas.sh": "nat/train_nat.sh",
    "steps/train_lda_mllt.sh": "nat/train_lda_mllt_nat.sh",
    "steps/train_sat.sh": "nat/train_sat_nat.sh",
}
# These take a model, which may or may not be NAT's, so each call names Kaldi's step as its --fallback.
_USERS = {
    "steps/align_si.sh": "nat/align_nat.sh",
    "steps/align_fmllr.sh": "nat/align_fmllr_nat.sh",
    "steps/align_fmllr_lats.sh": "nat/align_fmllr_lats_nat.sh",
    "steps/decode.sh": "nat/decode_nat.sh",
    "steps/decode_si.sh": "nat/decode_nat.sh",
    "steps/decode_fmllr.sh": "nat/decode_fmllr_nat.sh",
    "steps/train_mmi.sh": "nat/train_nat_mmi.sh",
    "steps/cleanup/clean_and_segment_data.sh": "nat/clean_and_segment_data_nat.sh",
    "steps/cleanup/segment_long_utterances.sh": "nat/segment_long_utterances_nat.sh",
    "steps/cleanup/find_bad_utts.sh": "nat/find_bad_utts_nat.sh",
}
_SETTINGS = ("path.sh", "cmd.sh")
_FOLDER_VARIABLE = re.compile(r"^\$\{?(steps|utils|local)\}?/")  # some recipes name these folders so
_NAT_SGMM = "nat/train_sgmm2_nat.sh"
_SGMM_USERS = {"steps/align_sgmm2.sh": "nat/align_nat.sh", "steps/decode_sgmm2.sh": "nat/decode_nat.sh"}
_SCORES_GMMS = re.compile(r"steps/(cleanup/)?(align|decode|train_(?!mono)|make_denlats|nnet/make_fmllr)[^/]*")
_FEATURE_STEP = re.compile(r"steps/(?:.*/)?make_(mfcc|plp|fbank|bn|bottleneck|fmllr)\w*\.sh")
_REFUSED = re.compile(r"--(norm.vars[= ]+true|tree.stats.opts|cluster.phones.opts|compile.questions.opts)")


@dataclass
class Conversion:
    """Of one script and all that it calls. Paths are relative to `recipe`, where Kaldi's scripts run."""

    recipe: Path
    copies: dict[Path, tuple[str, str]] = field(default_factory=dict)  # the text before and after, by original
    left: dict[str, list[str]] = field(default_factory=dict)  # the calls that stay as they are, by reason
    has_nat_stage: bool = False
    _has_nat_sgmm: bool = False
    _features: dict[Path, str] = field(default_factory=dict)  # that each script read so far ends with

    def convert(self, script: Path, features: str = "") -> None:
        """`features` is the kind that the calling script has made so far, such as "mfcc"."""
        self._features[script] = features
        text = (self.recipe / script).read_bytes().decode(errors="surrogateescape")
        own_features = ""
        pieces = []
        done = 0
        for call in script_calls(text):
            name = os.path.normpath(_FOLDER_VARIABLE.sub(r"\1/", call.script))
            made = _FEATURE_STEP.fullmatch(name)
            if made and own_features != "mfcc" and "hires" not in call.arguments:  # those are for a network
                self._features[script] = own_features = made[1]
            line = text.count("\n", 0, call.start) + 1
            if new := self._renamed(call._replace(script=name), script, f"{name} ({script}:{line})"):
                pieces += [text[done : call.start], new]
                done = call.start + len(call.script)
        if pieces:
            self.copies[script] = text, "".join([*pieces, text[done:]])

    def _renamed(self, call: Call, caller: Path, place: str) -> str | None:
        name = call.script
        self.has_nat_stage |= name in (*_STAGES.values(), _NAT_SGMM)
        self._has_nat_sgmm |= name == _NAT_SGMM
        users = _USERS | _SGMM_USERS if self._has_nat_sgmm else _USERS
        if name in _STAGES:
            return self._stage(call, self._features[caller], place)
        if name in users:
            return f"{users[name]} --fallback {name}"
        if self._has_nat_sgmm and name.startswith("steps/") and "sgmm2" in name:
            self._leave(place, f"NOT COMPENSATED if it gets the SGMM of {_NAT_SGMM}: give it one of Kaldi's stage")
        elif _SCORES_GMMS.fullmatch(name):
            self._leave(place, "It has no twin. Given a NAT system, it works on that system's ordinary model")
        elif not name.startswith(("steps/", "utils/", "nat/")) and Path(name).name not in _SETTINGS:
            for step in (step for step in _STAGES | users if step in call.arguments):
                self._leave(place, f"It gets {step} as an argument, and so works on the ordinary model")
            return self._own_script(call, caller, place)
        return None

    def _stage(self, call: Call, features: str, place: str) -> str | None:
        refused = _REFUSED.search(call.arguments)
        if features not in ("", "mfcc"):
            self._leave(place, f"Its features seem to be {features}, and only MFCCs can be compensated")
        elif refused:
            self._leave(place, f"Its twin refuses {refused[0]}")
        else:
            self.has_nat_stage = True
            return _STAGES[call.script]
        return None

    def _own_script(self, call: Call, caller: Path, place: str) -> str | None:
        """One of the recipe's own, which gets a copy if anything in it is renamed."""
        script = Path(call.script)
        if script.is_absolute() or script.parts[0] == ".." or not (self.recipe / script).is_file():
            if "/" in call.script:  # others are on PATH, as Kaldi's utils/ is
                self._leave(place, "It is no file of this recipe, or its name is computed, so it was not read")
            return None
        if script not in self._features:
            self.convert(script, self._features[caller])
        self._features[caller] = self._features[caller] or self._features[script]
        if script not in self.copies:
            return None
        return str(copy_of(script)) if len(script.parts) > 1 else f"./{copy_of(script)}"

    def _leave(self, place: str, reason: str) -> None:
        self.left.setdefault(reason, []).append(place)

    def difference(self) -> str:
        """A unified diff of each original and its copy."""
        lines = (
            line
            for script, (old, new) in reversed(self.copies.items())
            for line in difflib.unified_diff(
                old.splitlines(), new.splitlines(), str(script), str(copy_of(script)), n=0, lineterm=""
            )
        )
        return "\n".join(lines).encode(errors="replace").decode()

    def not_converted(self) -> str:
        return "\n".join("\n  ".join([f"Not converted. {reason}:", *places]) for reason, places in self.left.items())


def copy_of(script: Path) -> Path:
    return script.with_stem(f"{script.stem}_nat")


def convert_recipe(script: Path) -> Conversion:
    """Writes the copies and nat/. A recipe that would train no NAT system is refused."""
    if not script.is_file():
        raise KaldinatError(f"{script} is not a file: give the recipe's run.sh")
    conversion = Conversion(script.parent)
    conversion.convert(Path(script.name))
    if not conversion.has_nat_stage:
        raise KaldinatError(
            f"{script} reaches no call of {', '.join(_STAGES)} that can be converted: "
            f"give the script that trains the GMMs, on MFCCs\n{conversion.not_converted()}".rstrip()
        )
    if not conversion.copies:
        raise KaldinatError(f"{script} has nothing left to convert: run it as it is")
    add_to_recipe(script.parent)
    for original, (_, text) in conversion.copies.items():  # a script comes after those that it calls
        copy = script.parent / copy_of(original)
        content = text.encode(errors="surrogateescape")
        back_up(copy, content)
        with open_output(copy) as file:
            file.write(content)
        copy.chmod((script.parent / original).stat().st_mode | 0o200)
    logger.info("Wrote %s, and copies of %d scripts that it calls", copy_of(script), len(conversion.copies) - 1)
    return conversion
