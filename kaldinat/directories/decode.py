"""What a decode directory says about its utterances: words, SNRs and spectra."""

from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.factory import make_compensator
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.plausibility import is_cepstra_and_pitch
from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.files import require_files
from kaldinat.directories.model import is_of_another_model
from kaldinat.enhancement.snr import speech_snr
from kaldinat.enhancement.vts import VtsEnhancementOptions, VtsEnhancer
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.evaluation.plots import Spectra
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.options import MfccOptions
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.configs import read_options
from kaldinat.formats.front_end import read_front_end
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.records import read_record
from kaldinat.formats.tables import read_table
from kaldinat.formats.text import read_keyed
from kaldinat.log import logger

_DECIBELS = 10 / np.log(10)  # in one unit of natural-log energy


class DecodeResults:
    """Another decoder's directory will do if it holds hyp.txt and a link `data` to its data directory."""

    def __init__(self, path: Path) -> None:
        self.path = path
        require_files(path, ["hyp.txt"], "give directories that kaldinat decode has finished")
        self.hypotheses = {key: words.split() for key, words in read_keyed(path / "hyp.txt").items()}
        self._record = read_record(path / "decode.json") if (path / "decode.json").exists() else {}
        data = (path / "data").resolve() if (path / "data").is_dir() else self._place("data")
        if data is None or not data.is_dir():
            raise KaldinatError(f"The data of {path} is unknown or has moved: ln -s <data-dir> {path / 'data'}")
        self.data = DataDir(data)
        self.model = self._place("model")
        if self.model and self.model.is_file() and is_of_another_model(path, self.model):
            logger.warning("%s has changed since %s was decoded with it: decode again", self.model, path)
            self.model = None
        self.references = {key: words for key, words in (self.data.text or {}).items() if key in self.data.utt2spk}
        if not self.references:
            raise KaldinatError(f"{path} cannot be scored: put the transcripts in {data / 'text'}")

    def _place(self, name: str) -> Path | None:
        return Path(str(self._record[name])) if self._record.get(name) else None

    @property
    def has_noise(self) -> bool:
        """Whether the noise was estimated, and the model and features that it refers to are still there."""
        estimated = (self.path / "noise.1.ark").is_file()
        return estimated and self.model is not None and self.model.is_file() and self.data.has("feats.scp")

    @cached_property
    def _mfcc(self) -> MfccOptions:
        config = self._place("mfcc_config")
        return read_options(MfccOptions, config) if config else MfccOptions()

    @cached_property
    def _basis(self) -> CepstralBasis:
        return CepstralBasis.from_options(replace(self._mfcc, use_energy=False))

    @cached_property
    def _features(self) -> FeaturePipeline:
        assert self.model is not None
        return FeaturePipeline(self.data, read_front_end(self.model.parent, self._mfcc))

    def _distortions(self, keys: Container[str]) -> Iterator[tuple[str, Distortion]]:
        for archive in sorted(self.path.glob("noise.*.ark")):
            for key, matrix in read_table(archive, MATRIX):
                if key in keys:
                    yield key, Distortion.from_matrix(matrix, matrix.shape[1])

    def _as_recorded(self, key: str, distortion: Distortion) -> tuple[Floats, Distortion]:
        """The cepstra and the distortion, with any mean normalisation undone in the cepstra and the noise."""
        statics = self._features.statics(key)
        if not is_cepstra_and_pitch(statics, self._basis):
            raise KaldinatError(f"The features of {self.data.path} have changed: decode {self.path} again")
        cepstra = self._features.front_end.cepstra
        mean = cepstra(self._features.speaker_mean(key) + np.zeros(statics.shape[1]))
        noise = distortion.noise_mean.copy()
        noise[: len(mean)] += mean
        return cepstra(statics) + mean, replace(distortion, noise_mean=noise)

    def snrs(self, keys: Container[str]) -> dict[str, float]:
        """In dB, for those of the utterances that have an estimate and features."""
        snrs = {}
        for key, distortion in self._distortions(keys):
            with suppress(UtteranceError):
                snrs[key] = speech_snr(*self._as_recorded(key, distortion), self._basis, self._mfcc)
        return snrs

    @cached_property
    def t60s(self) -> dict[str, float]:
        """In seconds, where they were estimated; 0 where no reverberation was detected."""
        return {key: float(text) for path in self.path.glob("t60.*.txt") for key, text in read_keyed(path).items()}

    def spectra(self, key: str) -> Spectra:
        """For an utterance that has an SNR."""
        assert self.model is not None
        ((_, distortion),) = self._distortions({key})
        statics, recorded = self._as_recorded(key, distortion)
        options = VtsEnhancementOptions(alpha=self._record["options"]["alpha"])
        pdfs = read_model(self.model).pdfs
        front_end = self._features.front_end.for_model(pdfs.dim)
        model = make_compensator(pdfs, CompensationOptions(), front_end).unprojected()
        enhancer = VtsEnhancer(model.ubm(options.num_gaussians), self._basis, options)
        # Cleaning also removes the channel. It is put back, so that the spectrograms differ by the noise alone.
        channel = distortion.channel[: statics.shape[1]]
        streams = front_end(self._features.statics(key)).streams
        cleaned = enhancer.clean(streams, distortion) + channel + statics - streams[:, : len(channel)]
        cepstra = (statics, cleaned, recorded.noise_mean[: len(channel)], channel)
        noisy, cleaned, noise, channel = (_DECIBELS * each @ self._basis.inverse.T for each in cepstra)
        return Spectra(noisy, cleaned, noise, channel, self._mfcc.frame_shift / 1000)
