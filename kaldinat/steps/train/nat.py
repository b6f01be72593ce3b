"""Noise adaptive training of a GMM system."""

from kaldinat.formats.front_end import has_fmllr
from kaldinat.jobs.job import JobOptions
from kaldinat.models.acoustic import require_kind
from kaldinat.models.gmm import GmmSet
from kaldinat.passes.cleaning import with_prepared_features
from kaldinat.passes.directory_trainer import DirectoryTrainer
from kaldinat.passes.ordinary_model import add_ordinary_model
from kaldinat.passes.setup import TrainingSetup, prepare_training, training_output
from kaldinat.training.gmm.schedule import NatUpdateOptions, TrainNatOptions, gmm_schedule, with_alignment_model
from kaldinat.training.gmm.update import GmmUpdateOptions


def train_nat(
    setup: TrainingSetup,
    options: TrainNatOptions = TrainNatOptions(),
    jobs: JobOptions = JobOptions(),
    gaussians: GmmUpdateOptions = NatUpdateOptions(),
) -> None:
    model = prepare_training(setup).model
    gmms = require_kind(model.pdfs, GmmSet, f"{setup.ali_dir} holds an SGMM: train it with kaldinat train-sgmm2-nat")
    schedule = gmm_schedule(gmms, options, gaussians)
    if has_fmllr(setup.ali_dir):
        schedule = with_alignment_model(schedule, gaussians)
    with training_output("train-nat", setup, options, gaussians) as out:
        DirectoryTrainer(schedule, with_prepared_features(setup, out, jobs), out, jobs).run(model, options.stage)
        add_ordinary_model(setup, out, jobs)
