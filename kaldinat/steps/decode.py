"""Decodes a data directory, and scores it where there is a reference."""

import os
import shlex
import subprocess
from dataclasses import asdict, dataclass
from pathlib import Path

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.options import CompensationOptions
from kaldinat.errors import KaldinatError
from kaldinat.evaluation.error_rate import ErrorCounts, score
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.data_dir import DataDir
from kaldinat.formats.fst import LATTICE, read_fst
from kaldinat.formats.records import write_record
from kaldinat.formats.streams import open_output, write_text
from kaldinat.formats.tables import TableWriter
from kaldinat.formats.text import read_keyed, read_symbols
from kaldinat.log import Tally, logger
from kaldinat.options import option
from kaldinat.search.decoder import LatticeOptions
from kaldinat.search.lattice import best_words
from kaldinat.search.recogniser import Recogniser, Result
from kaldinat.steps.experiment import check_fit, front_end_of, require_files
from kaldinat.steps.feature_pipeline import FeaturePipeline
from kaldinat.steps.jobs import Job, JobOptions, run_jobs
from kaldinat.steps.outcome import check_pass, report_job, staged
from kaldinat.steps.speakers import SpeakerOptions, SpeakerPasses
from kaldinat.steps.system import System

SCORE_SCRIPT = Path("local/score.sh")


@dataclass(frozen=True)
class DecodeOptions(SpeakerOptions):
    model: str = option("", "The model; by default final.mdl above the decode directory")
    acwt: float = option(0.1, "Scale on acoustic log-likelihoods", above=0)
    beam: float = option(13.0, "Beam of the search", above=0)
    lattice_beam: float = option(6.0, "Keep paths that cost up to this much more than the best", above=0)
    max_active: int = option(7000, "Keep at most this many states a frame", minimum=2)
    word_ins_penalty: float = option(0.0, "Cost of each word in hyp.txt")
    rotations: str = option("", "Directory from train-stereo --rotations, for MATE decoding of features cleaned by it")
    skip_scoring: bool = option(False, "Do not call local/score.sh")
    scoring_opts: str = option("", "Options for local/score.sh")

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
) -> ErrorCounts | None:
    """The errors of hyp.txt, if the data has transcripts."""
    model, data_dir = options.model_file(decode_dir), DataDir(data)
    require_files(model.parent, [model.name], "put the decode directory below the model's, or give --model")
    FeaturePipeline(data_dir, model.parent)
    require_files(graph_dir, ("HCLG.fst", "words.txt"), "make the graph with utils/mkgraph.sh or kaldinat make-graph")
    front_end = front_end_of(mfcc_config, model.parent, data)
    check_fit(System(model, front_end, compensation), data_dir, model.parent)
    references = data_dir.text

    count = jobs.count(len(data_dir.spk2utt if options.by_speaker else data_dir.utterances))
    log = decode_dir / "log" / "decode"
    with staged(decode_dir, "lat.*.gz", "noise.*.ark", "speakers.*.ark", "wer.txt") as out:
        arguments: dict[str, object] = {
            "graph_dir": graph_dir,
            "data": data,
            "model": model,
            "out": out,
            "front_end": front_end,
        }
        arguments |= {"compensation": compensation, "options": options}
        run_jobs(_decode_job, arguments, log, count=count, cmd=jobs.cmd, total=len(data_dir.utterances))
        check_pass(out, count, log)
        hypotheses: dict[str, list[str]] = {}
        for number in range(1, count + 1):
            hypotheses |= {key: words.split() for key, words in read_keyed(out / f"hyp.{number}").items()}
            (out / f"hyp.{number}").unlink()
        write_text(out / "hyp.txt", "".join(" ".join([key, *hypotheses[key]]) + "\n" for key in sorted(hypotheses)))
        write_text(out / "num_jobs", f"{count}\n")
        paths = {"data": data, "model": model, "graph": graph_dir, "mfcc_config": front_end}
        places = {name: path and os.path.abspath(path) for name, path in paths.items()}
        write_record(out / "decode.json", {**places, "options": asdict(compensation) | asdict(options)})
        errors = None
        if references:
            errors = score({key: references[key] for key in data_dir.utterances if key in references}, hypotheses)
            write_text(out / "wer.txt", f"{errors}\n")
    if SCORE_SCRIPT.is_file() and not options.skip_scoring and references:
        _run_score_script(data, graph_dir, decode_dir, options, jobs)
    return errors


def _run_score_script(data: Path, graph_dir: Path, decode_dir: Path, options: DecodeOptions, jobs: JobOptions) -> None:
    script = [str(SCORE_SCRIPT)] if os.access(SCORE_SCRIPT, os.X_OK) else ["bash", str(SCORE_SCRIPT)]
    flags = [*(["--cmd", jobs.cmd] if jobs.cmd else []), *shlex.split(options.scoring_opts)]
    if status := subprocess.run([*script, *flags, data, graph_dir, decode_dir], check=False).returncode:
        raise KaldinatError(f"{SCORE_SCRIPT} failed with status {status}, after decoding ended well: see its messages")


def _decode_job(
    job: Job,
    graph_dir: Path,
    data: Path,
    model: Path,
    out: Path,
    front_end: Path | None,
    compensation: CompensationOptions,
    options: DecodeOptions,
) -> None:
    data_dir, tally = DataDir(data), Tally()
    system, features = System(model, front_end, compensation), FeaturePipeline(data_dir, model.parent)
    recogniser = system.recogniser
    if options.rotations:
        from kaldinat.steps.enhance import with_rotations

        recogniser = recogniser.using(with_rotations(recogniser.compensator, Path(options.rotations)))
    graph = read_fst(graph_dir / "HCLG.fst")
    names = {number: word for word, number in read_symbols(graph_dir / "words.txt").items()}
    if graph.olabels.max(initial=0) > max(names, default=0):
        raise KaldinatError(f"{graph_dir / 'words.txt'} lacks words of the graph: make the graph again")
    decoder = recogniser.decoder(graph)
    search = LatticeOptions(beam=options.beam, max_active=options.max_active, lattice_beam=options.lattice_beam)

    def early_pass(adapted: Recogniser, _key: str, feats: Floats, distortion: Distortion) -> Result:
        return adapted.search(decoder, feats, distortion, options.acwt, search, lattice=False)

    with (
        TableWriter(out / f"lat.{job.number}.gz", LATTICE) as lattices,
        TableWriter(out / f"noise.{job.number}.ark" if system.basis else "", MATRIX) as distortions,
        open_output(out / f"hyp.{job.number}") as hypotheses,
        SpeakerPasses(recogniser, features, options, model.parent, out / f"speakers.{job.number}.ark") as speakers,
    ):
        keys = data_dir.split(job.number, job.count, by_speaker=job.count <= len(data_dir.spk2utt))
        for key, adapted, distortion in speakers(data_dir, keys, early_pass):
            with tally.utterance(key):
                result = adapted.decode(decoder, features(key), options.acwt, search, distortion)
                assert result.lattice is not None
                if not result.path.reached_final:
                    logger.warning("No final state was reached for %s, so its words may be cut short", key)
                words = result.path.words
                if options.word_ins_penalty:
                    words = best_words(result.lattice, 1 / options.acwt, options.word_ins_penalty)
                lattices.write(key, result.lattice)
                distortions.write(key, result.distortion.to_matrix())
                hypotheses.write(f"{' '.join([key, *(names[word] for word in words.tolist())])}\n".encode())
            job.tick()
    report_job(tally, out, job)
