"""A trained system, from a directory or MFA's zip, with all that it takes to go from audio to its features."""

import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.agreement import check_graph
from kaldinat.directories.files import require_files
from kaldinat.directories.model import ModelDir, trained_options
from kaldinat.errors import KaldinatError
from kaldinat.features.mfcc import check_options, frame_offset, frame_sizes
from kaldinat.features.options import MfccOptions
from kaldinat.features.pitch import PitchOptions
from kaldinat.formats.configs import DEFAULT_MFCC_CONFIG, find_mfcc_config, read_options
from kaldinat.formats.front_end import speaker_independent_model
from kaldinat.formats.lexicon import Pauses, without_position
from kaldinat.formats.mfa import downloaded, is_mfa_model, unpack_model
from kaldinat.formats.mfa_meta import Meta, find_meta, read_meta
from kaldinat.formats.models.tree import read_tree
from kaldinat.formats.text import composed, read_ints, read_symbols
from kaldinat.log import logger
from kaldinat.models.tree import Tree
from kaldinat.options import option
from kaldinat.passes.adaptation import Adaptation, SatOptions, SpeakerOptions
from kaldinat.search.graphs.lexicon_fst import lexicon_fst
from kaldinat.search.graphs.training import TrainingGraphCompiler

_SILENCES = ("sil", "sp", "spn", "nsn", "lau", "noise")  # the usual names


@dataclass(frozen=True)
class ModelOptions:
    speaker_adaptation: str = option(
        "auto",
        "Adapt to each speaker if the model was trained to; auto does, but like MFA 3.3 not its model uncompensated",
        choices=("auto", "true", "false"),
    )
    graph_dir: str = option("", "The decoding graph; by default graph, or the first graph*, in the model's directory")
    mfcc_config: str = option("", "The front end; by default the model's, else that of the recipe that it lies in")
    refine_boundaries: bool = option(
        True, "Move boundaries to where the spectrum changes; else they lie between frames"
    )


class PretrainedModel:
    """Without `compensation`, it is compensated as it was in training, or else by VTS."""

    def __init__(
        self, path: Path, options: ModelOptions = ModelOptions(), compensation: CompensationOptions | None = None
    ) -> None:
        path = downloaded(path, "acoustic")
        if not path.exists():
            raise KaldinatError(
                f"There is no model at {path}: give the directory of a trained model, MFA's zip, "
                "or the name of one that MFA has downloaded"
            )
        self.name = path
        if is_mfa_model(path):
            with tempfile.TemporaryDirectory(prefix="kaldinat") as unpacked:
                self._load(Path(unpacked), unpack_model(path, Path(unpacked)), options, compensation)
                _ = self.tree, self.phones, self.adaptation  # are read now, so that nothing stays on disk
                if self.graph_dir:
                    self.check_graph(self.graph_dir)
        else:
            meta = find_meta(path)
            self._load(path, read_meta(meta) if meta else None, options, compensation)

    def _load(
        self, folder: Path, meta: Meta | None, options: ModelOptions, compensation: CompensationOptions | None
    ) -> None:
        path = self.name
        self.folder = folder
        self._meta = meta
        require_files(folder, ["final.mdl"], "give the directory of a trained model, or MFA's zip")
        graphs = (graph.parent for graph in sorted(folder.glob("graph*/HCLG.fst"), key=lambda each: each.parent.name))
        self.graph_dir = Path(options.graph_dir) if options.graph_dir else next(graphs, None)

        recipes = (above / DEFAULT_MFCC_CONFIG for above in folder.resolve().parents[1:3])
        config = find_mfcc_config(options.mfcc_config, folder / "mfcc.conf", *recipes)
        if config is None:
            logger.warning("%s has no mfcc.conf: taking Kaldi's MFCCs at 16 kHz with C0; see --mfcc-config", path)
        self.mfcc = read_options(MfccOptions, config) if config else MfccOptions()
        check_options(self.mfcc)
        self.frame_shift = frame_sizes(self.mfcc)[1] / self.mfcc.sample_frequency  # seconds
        self.frame_offset = frame_offset(self.mfcc)
        self.refines = options.refine_boundaries
        compensation = compensation or trained_options(folder)
        as_mfa = meta and not compensation.compensates
        self._adapts = {"true": True, "false": False, "auto": not as_mfa}[options.speaker_adaptation]
        name = folder / "final.mdl" if self._adapts else speaker_independent_model(folder)
        self.system = system = ModelDir(name, config, compensation)
        system.check_model()
        self.transitions = system.model.transitions
        extra = system.front_end.num_statics(system.model.pdfs.dim) - self.mfcc.num_ceps
        self.pitch = meta.pitch if meta else PitchOptions() if extra else None
        if extra != (len(self.pitch.features) if self.pitch else 0):
            raise KaldinatError(
                f"{path} takes {extra + self.mfcc.num_ceps} features a frame, which are not {self.mfcc.num_ceps} "
                "cepstra and the usual pitch: name its front end with --mfcc-config"
            )
        self.pauses = meta.pauses if meta else Pauses()

    def check_graph(self, graph_dir: Path) -> None:
        check_graph(graph_dir, self.folder / "final.mdl", self.transitions)

    @cached_property
    def compiler(self) -> TrainingGraphCompiler:
        """Without a lexicon of its own."""
        return TrainingGraphCompiler(self.tree, self.transitions, lexicon_fst([], [self.silence], 0.5))

    @cached_property
    def adaptation(self) -> Adaptation:
        plain = not self._adapts or not self.system.options.compensates
        speakers = SpeakerOptions() if plain else trained_options(self.folder, SpeakerOptions)
        return Adaptation(self.system, speakers, SatOptions(0.0 if self._meta else 0.01), self.silences)

    @cached_property
    def tree(self) -> Tree:
        require_files(self.folder, ["tree"], "give the directory of a trained model")
        return read_tree(self.folder / "tree")

    @cached_property
    def phones(self) -> dict[str, int]:
        """Those that the model has HMMs for."""
        home = self.graph_dir if self.graph_dir and not (self.folder / "phones.txt").is_file() else self.folder
        require_files(home, ["phones.txt"], "copy it there from the model's lang directory")
        known = set(self.transitions.topology.phones)
        phones = {name: number for name, number in read_symbols(home / "phones.txt").items() if number in known}
        if len(phones) < len(known):
            raise KaldinatError(f"{home / 'phones.txt'} lacks phones of the model: copy that of its lang directory")
        return phones

    @cached_property
    def plain_phones(self) -> set[str]:
        """As a dictionary writes them."""
        return {without_position(composed(name)) for name in self.phones}

    @cached_property
    def phone_names(self) -> dict[int, str]:
        return {number: name for name, number in self.phones.items()}

    @cached_property
    def silence(self) -> int:
        """The phone that may come between words. Kaldi's scripts nearly always number it first."""
        names = [self._meta.silence_phone] if self._meta else ["sil", "SIL"]
        named = [self.phones[name] for name in names if name in self.phones]
        return [*self._listed("optional_silence"), *named, min(self.phone_names)][0]

    @cached_property
    def silences(self) -> list[int]:
        names = (*_SILENCES, self.phone_names[self.silence].lower(), self.unknown_phone.lower())
        named = [number for name, number in self.phones.items() if without_position(name).lower() in names]
        return self._listed("silence") or named

    @cached_property
    def unknown_phone(self) -> str:
        """What a word outside the dictionary is aligned as."""
        names = [self._meta.oov_phone] if self._meta else ["spn", "SPN"]
        return next((name for name in names if name in self.phones), self.phone_names[self.silence])

    def _listed(self, kind: str) -> list[int]:
        path = self.graph_dir and self.graph_dir / f"phones/{kind}.csl"
        return read_ints(path) if path and path.is_file() else []
