"""Decodes a data directory, and scores it where there is a reference."""

import os
import shlex
import subprocess
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.agreement import check_graph, check_vocabulary
from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.files import digest, require_files
from kaldinat.directories.lang import Lang
from kaldinat.directories.output import output_dir
from kaldinat.enhancement.stereo_file import with_rotations
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.evaluation.error_rate import ErrorCounts, score
from kaldinat.features.parts import Features
from kaldinat.formats.front_end import NAT_FMLLR, front_end_of, read_front_end
from kaldinat.formats.fst.graphs import FST, LATTICE, read_fst
from kaldinat.formats.records import write_record
from kaldinat.formats.streams import open_output, write_text
from kaldinat.formats.tables import TableWriter, read_entry
from kaldinat.formats.text import read_keyed, read_symbols, write_keyed
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_pass
from kaldinat.log import logger, report_safeguards
from kaldinat.models.fst import Fst
from kaldinat.models.transitions import TransitionModel
from kaldinat.options import option
from kaldinat.passes.adaptation import Ready, SatOptions, SpeakerOptions, first_model
from kaldinat.passes.speakers import RecognitionSetup, SpeakerPasses
from kaldinat.search.decoder import LatticeOptions
from kaldinat.search.defaults import DECODE_FOR_SPEAKER, DECODE_STEP
from kaldinat.search.lattice import best_words
from kaldinat.search.searches import Decoding, Result

SCORE_SCRIPT = Path("local/score.sh")
_UTTERANCE_GRAPHS = "HCLG.fsts.scp"  # in the place of HCLG.fst, as Kaldi's clean-up steps make them
# What Kaldi's decoding and scoring leave.
_KALDIS = ("trans.*", "pre_trans.*", "vecs.*", "gselect.*.gz", "[wcps]er_*", "scoring/", "scoring_*/", "score_*/")
_REPLACED = ("lat.*.gz", "noise.*.ark", "speakers.*.ark", f"{NAT_FMLLR}.*", "t60.*.txt", "wer.txt", *_KALDIS)


@dataclass(frozen=True)
class DecodeOptions(LatticeOptions, SpeakerOptions):
    model: str = option("", "The model; by default final.mdl above the decode directory")
    acwt: float = option(DECODE_STEP.acoustic_scale, "Scale on acoustic log-likelihoods", minimum=0)
    beam: float = option(DECODE_STEP.beam, "Beam of the search", minimum=0)
    lattice_beam: float = option(
        DECODE_STEP.lattice_beam, "Keep paths that cost up to this much more than the best", minimum=0
    )
    max_active: int = option(DECODE_STEP.max_active, "Keep at most this many states a frame", minimum=1)
    allow_partial: bool = option(True, "Give a result even where no final state is reached")
    word_ins_penalty: float = option(0.0, "Cost of each word in hyp.txt")
    rotations: str = option("", "Directory from train-stereo --rotations, for MATE decoding of features cleaned by it")
    skip_scoring: bool = option(False, "Do not call local/score.sh")
    scoring_opts: str = option("", "Options for local/score.sh")
    first_beam: float = option(
        DECODE_FOR_SPEAKER.beam, "Beam of the passes that serve speaker adaptation, if it is narrower", minimum=0
    )
    first_max_active: int = option(DECODE_FOR_SPEAKER.max_active, "The same for --max-active", minimum=1)

    def model_file(self, decode_dir: Path) -> Path:
        return Path(self.model) if self.model else Path(os.path.normpath(decode_dir / os.pardir)) / "final.mdl"


def decode(
    graph_dir: Path,
    data: Path,
    decode_dir: Path,
    compensation: CompensationOptions = CompensationOptions(),
    options: DecodeOptions = DecodeOptions(),
    jobs: JobOptions = JobOptions(),
    mfcc_config: str = "",
    sat: SatOptions = SatOptions(),
) -> ErrorCounts | None:
    """The errors of hyp.txt, if the data has transcripts."""
    model = options.model_file(decode_dir)
    data_dir = DataDir(data)
    require_files(model.parent, [model.name], "put the decode directory below the model's, or give --model")
    FeaturePipeline(data_dir, read_front_end(model.parent))
    graphs = _UTTERANCE_GRAPHS if (graph_dir / _UTTERANCE_GRAPHS).is_file() else "HCLG.fst"
    require_files(graph_dir, (graphs, "words.txt"), "make the graph with utils/mkgraph.sh or kaldinat make-graph")
    speakers = SpeakerOptions(options.adapt, options.transform_dir, options.per_speaker)
    setup = RecognitionSetup(
        data, model, front_end_of(mfcc_config, model.parent, data), compensation, speakers, graph_dir, sat
    )
    system = setup.load()
    check_graph(graph_dir, model, system.model.transitions)
    system.check_fit(data_dir)
    check_vocabulary(data_dir, Lang(graph_dir), needed=False)
    references = data_dir.text

    count = jobs.count(
        len(data_dir.spk2utt if options.by_speaker or first_model(system, speakers, sat) else data_dir.utterances)
    )
    arguments = {"setup": setup, "graph_dir": graph_dir, "options": options}
    with output_dir(decode_dir, "decode", arguments, "hyp.txt", _REPLACED) as out:
        arguments = arguments | {"out": out.staging}
        run_pass(_decode_job, arguments, out.log("decode"), count, jobs.cmd, len(data_dir.utterances))
        lines = {key: words for part in out.staging.glob(".hyp.*") for key, words in read_keyed(part).items()}
        hypotheses = {key: lines[key].split() for key in lines}
        write_keyed(out.staging / "hyp.txt", lines)
        write_text(out.staging / "num_jobs", f"{count}\n")
        paths = {"data": data, "model": model, "graph": graph_dir, "mfcc_config": setup.mfcc_config}
        places = {name: path and os.path.abspath(path) for name, path in paths.items()}
        write_record(
            out.staging / "decode.json",
            {**places, "model_digest": digest([model]), "options": vars(compensation) | vars(options)},
        )
        errors = None
        if references:
            errors = score({key: references[key] for key in data_dir.utterances if key in references}, hypotheses)
            write_text(out.staging / "wer.txt", f"{errors}\n")
    report_safeguards()
    if SCORE_SCRIPT.is_file() and not options.skip_scoring:
        _run_score_script(data, graph_dir, decode_dir, options, jobs)
    return errors


def _run_score_script(data: Path, graph_dir: Path, decode_dir: Path, options: DecodeOptions, jobs: JobOptions) -> None:
    script = [str(SCORE_SCRIPT)] if os.access(SCORE_SCRIPT, os.X_OK) else ["bash", str(SCORE_SCRIPT)]
    flags = [*(["--cmd", jobs.cmd] if jobs.cmd else []), *shlex.split(options.scoring_opts)]
    if status := subprocess.run([*script, *flags, data, graph_dir, decode_dir], check=False).returncode:
        message = f"{SCORE_SCRIPT} failed with status {status}, after decoding ended well: see its messages"
        if DataDir(data).text:
            raise KaldinatError(message)
        logger.warning("%s, or give --skip-scoring=true for data without text", message)


def _decode_job(job: Job, setup: RecognitionSetup, graph_dir: Path, options: DecodeOptions, out: Path) -> None:
    names = {number: word for word, number in read_symbols(graph_dir / "words.txt").items()}
    with (
        SpeakerPasses(job, setup, out) as passes,
        TableWriter(out / f"lat.{job.number}.gz", LATTICE) as lattices,
        open_output(out / f".hyp.{job.number}") as hypotheses,
    ):
        plain = passes.adaptation.recogniser
        search_of = _searches(graph_dir, max(names, default=0), plain.transitions, options)
        if options.rotations:
            if setup.compensation.compensates:
                raise KaldinatError("Rotations are for features that are already cleaned: add --compensation=none")
            passes.adaptation.recogniser = replace(
                plain, compensator=with_rotations(plain.compensator, Path(options.rotations))
            )

        def write(ready: Ready, _features: Features, result: Result) -> None:
            assert result.lattice is not None
            result.path.check_ending(ready.key, options.allow_partial)
            words = result.path.words
            if options.word_ins_penalty:
                words = best_words(result.lattice, 1 / max(options.acwt, 1e-20), options.word_ins_penalty)
            lattices.write(ready.key, result.lattice)
            hypotheses.write(f"{' '.join([ready.key, *(names[word] for word in words.tolist())])}\n".encode())

        passes.run(search_of, lambda key: search_of(key).narrowed(options.first_beam, options.first_max_active), write)


def _searches(
    graph_dir: Path, last_word: int, transitions: TransitionModel, options: DecodeOptions
) -> Callable[[str], Decoding]:
    """The search of each utterance: through the one graph, or through its own."""

    def through(graph: Fst) -> Decoding:
        if graph.olabels.max(initial=0) > last_word:
            raise KaldinatError(f"{graph_dir / 'words.txt'} lacks words of the graph: make the graph again")
        return Decoding.of(graph, transitions, options.acwt, options)

    if not (graph_dir / _UTTERANCE_GRAPHS).is_file():
        shared = through(read_fst(graph_dir / "HCLG.fst"))
        return lambda key: shared
    places = read_keyed(graph_dir / _UTTERANCE_GRAPHS)
    stored_at = lru_cache(1)(lambda place: through(read_entry("a graph", place, FST)))  # neighbours share theirs

    def search_of(key: str) -> Decoding:
        if key not in places:
            raise UtteranceError(f"it has no graph in {graph_dir / _UTTERANCE_GRAPHS}; make the graphs from this data")
        return stored_at(places[key])

    return search_of
