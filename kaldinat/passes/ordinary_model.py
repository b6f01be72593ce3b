"""The ordinary model of a NAT system: a model of the noisy features, for Kaldi's steps, which compensate nothing.

It has the system's tree, transitions and front end, and is fitted to NAT's alignments. It takes the places where Kaldi
looks: the start of final.mdl and final.alimdl, and trans.N. So no step of a recipe needs to know of it.
"""

from dataclasses import replace

from kaldinat.arrays import Floats
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.files import copy_files
from kaldinat.directories.model import SETUP_FILES
from kaldinat.directories.output import OutputDir
from kaldinat.formats.front_end import NAT_FMLLR, has_fmllr
from kaldinat.formats.models.acoustic import read_model, write_with_ordinary_model
from kaldinat.formats.text import read_ints
from kaldinat.jobs.job import JobOptions
from kaldinat.log import details_to, logger
from kaldinat.models.accumulator import Accumulator
from kaldinat.models.acoustic import AcousticModel
from kaldinat.passes.directory_trainer import DirectoryTrainer
from kaldinat.passes.setup import TrainingSetup
from kaldinat.training.gmm.model import GmmEstimation, update_gmm_model
from kaldinat.training.gmm.schedule import with_alignment_model
from kaldinat.training.gmm.update import GmmUpdateOptions, MixtureOptions
from kaldinat.training.trainer import Iteration, Schedule

_ITERATIONS = 6
_ADAPTING = (1, 3)  # the iterations that improve the speakers' transforms
_REFILLING = 3  # first iterations, which split Gaussians in the place of those that the noise left without frames


def add_ordinary_model(setup: TrainingSetup, out: OutputDir, jobs: JobOptions) -> None:
    """To the finished system that is staged in `out`, if the setup asks for it. Its data is as the user gave it."""
    if not setup.ordinary_model or not setup.compensation.compensates:
        return
    logger.info("Fitting an ordinary model to the alignments, for Kaldi's own steps")
    staged = out.staging
    scratch = OutputDir(staged / ".ordinary", staged / ".ordinary/system")
    copy_files(staged, scratch.staging, SETUP_FILES)
    plain = replace(setup, ali_dir=staged, compensation=CompensationOptions("none"), adapt="none")
    same_jobs = replace(jobs, nj=read_ints(staged / "num_jobs")[0])
    model = read_model(staged / "final.mdl")
    schedule = _schedule(model.pdfs.num_gaussians)
    if has_fmllr(staged):
        schedule = with_alignment_model(schedule, GmmUpdateOptions())
    with details_to(out.log("ordinary.log")):  # its iterations would be taken for a new start of the training
        DirectoryTrainer(schedule, plain, scratch, same_jobs, lambda name: out.log(f"ordinary.{name}")).run(model)

    for name in "final.alimdl", "final.mdl":
        if (scratch.staging / name).is_file():
            own = read_model(staged / name) if (staged / name).is_file() else model
            write_with_ordinary_model(staged / name, own, read_model(scratch.staging / name).pdfs)
    for transforms in scratch.staging.glob("trans.*"):
        (staged / transforms.name).rename(staged / f"{NAT_FMLLR}{transforms.suffix}")
        transforms.rename(staged / transforms.name)


def _schedule(num_gaussians: int) -> Schedule:
    """Plain EM from the pseudo-clean Gaussians, with no realignment."""
    gaussians = GmmUpdateOptions(update_flags="mvw")

    def update(number: int, model: AcousticModel, total: Accumulator) -> tuple[AcousticModel, Floats]:
        mixtures = MixtureOptions(mix_up=num_gaussians if number < _REFILLING else 0)
        return update_gmm_model(model, total, GmmEstimation(gaussians, mixtures))

    return Schedule([Iteration(speaker_steps=int(n in _ADAPTING)) for n in range(_ITERATIONS)], update)
