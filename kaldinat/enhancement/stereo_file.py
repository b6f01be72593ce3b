"""The file final.stereo, in Kaldi's tokens and matrices. docs/enhancement.md has its layout."""

from pathlib import Path

import numpy as np

from kaldinat.compensation.compensator import Compensator
from kaldinat.enhancement.rotations import MateCompensator, Rotation
from kaldinat.enhancement.stereo import StereoModel
from kaldinat.errors import KaldinatError
from kaldinat.formats.models.gmm import read_gmms, write_gmms
from kaldinat.formats.streams import Name
from kaldinat.formats.wire import read_object, write_object

FILE_NAME = "final.stereo"
VERSION = 2  # it adds <AsPublished>. Other models are written as version 1, which earlier releases read too


def write_stereo_model(name: Name, model: StereoModel, binary: bool = True) -> None:
    with write_object(name, binary) as writer:
        writer.after("<KaldinatStereo>").after("<Version>").int32(VERSION if model.published else 1)
        if model.published:
            writer.token("<AsPublished>")
        writer.after("<MeanWindow>").int32(model.mean_window)
        writer.after("<NoisyMean>").vector(model.noisy_mean)
        write_gmms(writer.after("<Noisy>"), model.noisy)
        write_gmms(writer.after("<Cross>"), model.cross)
        writer.after("<Biases>").matrix(model.biases)
        writer.after("<Rotations>").int32(len(model.rotations))
        for rotation in model.rotations:
            writer.matrix(rotation.blocks.reshape(-1, rotation.blocks.shape[-1]))
            writer.vector(rotation.residual_variance)
        writer.token("</KaldinatStereo>")


def read_stereo_model(name: Name) -> StereoModel:
    """The model that `kaldinat train-stereo` wrote, for `StereoNormaliser`.

    Args:
        name: Its file, final.stereo.

    >>> read_stereo_model("final.stereo").noisy_mean.shape
    (13,)
    """
    with read_object(name) as reader:
        version = reader.after("<KaldinatStereo>").after("<Version>").count()
        if version > VERSION:
            raise KaldinatError(f"{name} has format version {version}, newer than {VERSION}: upgrade kaldinat")
        if published := version == 2:
            reader.expect("<AsPublished>")
        window = reader.after("<MeanWindow>").count()
        mean = reader.after("<NoisyMean>").vector()
        noisy = read_gmms(reader.after("<Noisy>"))
        cross = read_gmms(reader.after("<Cross>"))
        biases = reader.after("<Biases>").matrix()
        stored = [(reader.matrix(), reader.vector()) for _ in range(reader.after("<Rotations>").count())]
        reader.expect("</KaldinatStereo>")

        dim = noisy.dim
        expected = (dim, dim, noisy.num_gaussians, (cross.num_gaussians, dim))
        if (len(mean), cross.dim, cross.num_pdfs, biases.shape) != expected:
            raise reader.error("its mean, Gaussians and biases differ in size")
        if not (np.isfinite(mean).all() and np.isfinite(biases).all() and noisy.weights.all() and cross.weights.all()):
            raise reader.error("it has a value that is not finite, or a weight of 0")
        least = 0 if published else np.finfo(np.float32).tiny
        for matrix, variance in stored:
            width = len(variance) if published else dim
            if matrix.shape != (len(variance), width) or len(variance) % dim or len(variance) != len(stored[0][1]):
                raise reader.error("a rotation has the wrong size")
            if not (np.isfinite(matrix).all() and np.isfinite(variance).all() and (variance >= least).all()):
                raise reader.error("a rotation is not finite, or has a variance that is not positive")
    rotations = tuple(Rotation(matrix.reshape(-1, width, width), variance) for matrix, variance in stored)
    return StereoModel(noisy, cross, biases, mean, window, rotations, published)


def with_rotations(compensator: Compensator, exp: Path) -> Compensator:
    """MATE scoring by the rotations of `exp`, for features that `enhance` cleaned with it."""
    if not (exp / FILE_NAME).is_file():
        raise KaldinatError(f"{exp} has no {FILE_NAME}: give a directory that train-stereo --rotations=N wrote")
    return MateCompensator(compensator, read_stereo_model(exp / FILE_NAME).rotations)
