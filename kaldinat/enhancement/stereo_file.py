"""The file final.stereo, in Kaldi's tokens and matrices. docs/enhancement.md has its layout."""

import numpy as np

from kaldinat.enhancement.rotations import Rotation
from kaldinat.enhancement.stereo import StereoModel
from kaldinat.errors import KaldinatError
from kaldinat.formats.gmm import read_gmms, write_gmms
from kaldinat.formats.streams import Name
from kaldinat.formats.wire import read_object, write_object

FILE_NAME = "final.stereo"
VERSION = 1


def write_stereo_model(name: Name, model: StereoModel, binary: bool = True) -> None:
    with write_object(name, binary) as writer:
        writer.token("<KaldinatStereo>")
        writer.token("<Version>")
        writer.int32(VERSION)
        writer.token("<MeanWindow>")
        writer.int32(model.mean_window)
        writer.token("<NoisyMean>")
        writer.vector(model.noisy_mean)
        writer.token("<Noisy>")
        write_gmms(writer, model.noisy)
        writer.token("<Cross>")
        write_gmms(writer, model.cross)
        writer.token("<Biases>")
        writer.matrix(model.biases)
        writer.token("<Rotations>")
        writer.int32(len(model.rotations))
        for rotation in model.rotations:
            writer.matrix(rotation.blocks.reshape(-1, model.dim))
            writer.vector(rotation.residual_variance)
        writer.token("</KaldinatStereo>")


def read_stereo_model(name: Name) -> StereoModel:
    with read_object(name) as reader:
        reader.expect("<KaldinatStereo>")
        reader.expect("<Version>")
        if (version := reader.count()) > VERSION:
            raise KaldinatError(f"{name} has format version {version}, newer than {VERSION}: upgrade kaldinat")
        reader.expect("<MeanWindow>")
        window = reader.count()
        reader.expect("<NoisyMean>")
        mean = reader.vector()
        reader.expect("<Noisy>")
        noisy = read_gmms(reader)
        reader.expect("<Cross>")
        cross = read_gmms(reader)
        reader.expect("<Biases>")
        biases = reader.matrix()
        reader.expect("<Rotations>")
        stored = [(reader.matrix(), reader.vector()) for _ in range(reader.count())]
        reader.expect("</KaldinatStereo>")

        dim = noisy.dim
        expected = (dim, dim, noisy.num_gaussians, (cross.num_gaussians, dim))
        if (len(mean), cross.dim, cross.num_pdfs, biases.shape) != expected:
            raise reader.error("its mean, Gaussians and biases differ in size")
        if not (np.isfinite(mean).all() and np.isfinite(biases).all() and noisy.weights.all() and cross.weights.all()):
            raise reader.error("it has a value that is not finite, or a weight of 0")
        for matrix, variance in stored:
            if matrix.shape != (len(variance), dim) or len(variance) % dim or len(variance) != len(stored[0][1]):
                raise reader.error("a rotation has the wrong size")
            if not (np.isfinite(matrix).all() and np.isfinite(variance).all() and (variance > 0).all()):
                raise reader.error("a rotation is not finite, or has a variance that is not positive")
    rotations = tuple(Rotation(matrix.reshape(-1, dim, dim), variance) for matrix, variance in stored)
    return StereoModel(noisy, cross, biases, mean, window, rotations)
