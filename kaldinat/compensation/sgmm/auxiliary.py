"""The E-step of an SGMM on one utterance, and what the updates of the distortion and the model take from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from kaldinat._kernels import sgmm as kernels
from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.compensator import AuxiliaryFunction, Derivatives
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.sgmm.jud import JudTransforms, Whitening, apply, single, times_each_stream
from kaldinat.compensation.sgmm.scoring import CleanSgmm, NoisySgmm
from kaldinat.models.sgmm_stats import SgmmStats


@dataclass(frozen=True, eq=False)
class GaussianPosteriors:
    """Row n gives a Gaussian the posterior weights[n] at a frame. Component i has rows offsets[i] to offsets[i + 1]."""

    offsets: Ints
    components: Ints
    frames: Ints
    slots: Ints  # places in the model's substate weights
    substates: Ints
    weights: Floats

    def deviations(self, clean: CleanSgmm) -> Floats:
        """(rows, dim): the clean means less their centres."""
        projected = kernels.grouped_products(self.offsets, clean.vectors[self.substates], clean.transposed_projections)
        return projected + clean.offsets[self.components]

    def moments(self, left: Floats, right: Floats) -> Floats:
        """Σ γ left rightᵀ for each component."""
        return kernels.grouped_moments(self.offsets, left * self.weights[:, None], right)


@dataclass(frozen=True, eq=False)
class _Residuals:
    """The occupied components under one distortion, and their residuals r = y − ȳ − H δ for deviations δ."""

    transforms: JudTransforms
    whitening: Whitening
    scatters: Floats  # (n, dim, dim), whose symmetric part is Σ γ r rᵀ
    sums: Floats  # (n, dim) Σ γ r


class SgmmAuxiliaryFunction(AuxiliaryFunction[SgmmStats]):
    def __init__(self, noisy: NoisySgmm, feats: Floats, blocks: list[GaussianPosteriors], loglike: float) -> None:
        self._noisy = noisy
        self._clean = noisy.clean
        self._feats = feats
        self._blocks = blocks
        self.loglike = loglike
        self._counts = np.zeros(len(noisy.means))
        for gammas in blocks:
            self._counts += np.bincount(gammas.components, gammas.weights, len(self._counts))
        self._occupied = np.flatnonzero(sum((np.diff(gammas.offsets) for gammas in blocks), 0 * self._counts))
        self._last: tuple[Distortion, _Residuals] | None = None

    @cached_property
    def _moments(self) -> Floats:
        """(occupied, 2 dim + 1, 2 dim + 1): of [y − ȳ, δ, 1], with ȳ as in the E-step. They are sufficient."""
        size = 2 * self._feats.shape[1] + 1
        total = np.zeros((len(self._occupied), size, size), np.float32)
        origins = single(self._noisy.transforms.means)
        for gammas in self._blocks:
            errors = self._feats[gammas.frames] - origins[gammas.components]
            rows = np.hstack([errors, gammas.deviations(self._clean), np.ones((len(errors), 1), np.float32)])
            total += gammas.moments(rows, rows)[self._occupied]
        return total

    def _residuals(self, distortion: Distortion) -> _Residuals:
        if self._last is not None and self._last[0] is distortion:
            return self._last[1]
        noisy = self._noisy
        occupied = self._occupied
        dim = self._feats.shape[1]
        transforms = cast(JudTransforms, noisy.linearise(self._clean.centres[occupied], distortion))
        if distortion is noisy.distortion:
            whitening = Whitening(noisy.whitening.matrices[occupied])
        else:
            whitening = Whitening.of(transforms.covariances(self._clean.covariances[occupied]))
        # r = (y − ȳ) − A [δ, 1], where A holds H and the change in ȳ since the E-step.
        affine = np.zeros((len(occupied), dim + 1, dim), np.float32)
        affine[:, :dim] = transforms.gains().mT
        affine[:, dim] = transforms.means - noisy.transforms.means[occupied]
        squares, crosses = self._moments[:, :dim, :dim], self._moments[:, :dim, dim:]
        sums = crosses - affine.mT @ self._moments[:, dim:, dim:]
        scatters = squares - (crosses + sums) @ affine
        self._last = distortion, _Residuals(transforms, whitening, scatters, sums[..., -1].copy())
        return self._last[1]

    def auxf(self, distortion: Distortion) -> float:
        """Lu et al. (2013), equation 9: Σ γ log N(y; ȳ + H δ, H Σ Hᵀ + Φ), from scatters (components, dim, dim)."""
        fit = self._residuals(distortion)
        distances = np.einsum("nde,nde->nd", fit.whitening.precisions, fit.scatters).sum(dtype=np.float64)
        return float(self._counts[self._occupied] @ fit.whitening.log_normalisers - 0.5 * distances)

    def derivatives(self, distortion: Distortion, dynamic_means: bool) -> Derivatives:
        """The factors of Li et al. (2008), equations 25 to 29, with full covariances (components, dim, dim).

        As there, the Jacobians count as constants; the step is then checked on the true function.
        """
        fit = self._residuals(distortion)
        counts = single(self._counts[self._occupied, None, None])
        precisions = fit.whitening.precisions
        streams, ceps = fit.transforms.noise_variances.shape
        noise_side = fit.transforms.noise_jacobians
        by_mean = apply(precisions, fit.sums).reshape(-1, streams, ceps)
        both_sides = np.concatenate([noise_side, fit.transforms.jacobians], axis=2)
        gradient = apply(both_sides.mT, by_mean[:, 0]).sum(0, np.float64)
        curvature = (counts * both_sides.mT @ precisions[:, :ceps, :ceps] @ both_sides).sum(0, np.float64)

        # With F repeated for each stream, noise variance d moves the covariance by the square of F's column d.
        analysers = times_each_stream(noise_side.mT, precisions)  # Fᵀ P
        noise_precisions = times_each_stream(noise_side.mT, single(analysers.mT))  # Fᵀ P F
        seen = np.einsum("nde,nde->d", analysers @ fit.scatters, analysers)
        variances = distortion.noise_variance
        weighted = counts * noise_precisions
        variance_gradient = 0.5 * variances * (seen - np.einsum("ndd->d", weighted))
        variance_curvature = 0.5 * variances * (np.einsum("nde,nde->de", weighted, noise_precisions) @ variances)
        if not dynamic_means:
            return Derivatives(gradient, curvature, variance_gradient, variance_curvature)
        dynamic_gradient = (by_mean[:, 1:] @ noise_side).sum(0, np.float64)
        dynamic_curvature = fit.transforms.diagonal_blocks(weighted)[:, 1:].sum(0, np.float64)
        return Derivatives(
            gradient, curvature, variance_gradient, variance_curvature, dynamic_gradient, dynamic_curvature
        )

    def accumulate(self, stats: SgmmStats, distortion: Distortion) -> None:
        """Kaldi's statistics, of E[x | y] and E[x xᵀ | y] in the place of the frames.

        Lu et al. (2013), equations 12 and 13; `projection_sums` is their 15, Y = Σ γ E[x | y] vᵀ (dim, phone_dim).
        """
        clean = self._clean
        is_observed = self._noisy.linearise == JudTransforms.identity  # the frames are the clean speech
        posterior = None if is_observed else _CleanSpeechPosterior(self._noisy, distortion)
        centres, speaker_offsets, vectors = map(single, (clean.centres, clean.speaker_offsets, clean.sgmm.vectors))
        for gammas in self._blocks:
            frames = self._feats[gammas.frames]
            deviations = gammas.deviations(clean)
            means = deviations + centres[gammas.components]
            if posterior is not None:
                frames = means + posterior.clean_residuals(gammas, frames, deviations)
            if stats.speaker_sums is not None and clean.speaker is not None:
                residuals = frames - means + speaker_offsets[gammas.components]
                stats.speaker_sums += gammas.moments(residuals, np.ones((len(frames), 1), np.float32)) * clean.speaker
            if clean.speaker is not None:
                frames -= speaker_offsets[gammas.components]
            np.add.at(stats.weight_counts, gammas.slots, gammas.weights.astype(np.float64))
            if stats.occupancies is not None:
                places = gammas.substates.astype(np.int64) * clean.sgmm.num_components + gammas.components
                np.add.at(stats.occupancies.reshape(-1), places, gammas.weights.astype(np.float64))
            if stats.vector_sums is not None:
                analysed = kernels.grouped_products(gammas.offsets, frames, clean.vector_analysers)
                kernels.add_rows(stats.vector_sums, gammas.substates, analysed * gammas.weights[:, None])
            if stats.projection_sums is not None:
                stats.projection_sums += gammas.moments(frames, vectors[gammas.substates])
            if stats.scatters is not None:
                stats.scatters += gammas.moments(frames, frames)
        if stats.scatters is not None and posterior is not None:
            stats.scatters += single(self._counts[:, None, None]) * posterior.uncertainties
        if clean.speaker is not None:
            self._accumulate_speaker(stats, clean.speaker)

    def _accumulate_speaker(self, stats: SgmmStats, speaker: Floats) -> None:
        sgmm = self._clean.sgmm
        square = np.outer(speaker, speaker)
        if stats.speaker_scatters is not None:
            stats.speaker_scatters += self._counts[:, None, None] * square
        if sgmm.speaker_weight_projections is None:
            return
        counts = np.zeros(sgmm.num_substates)
        for gammas in self._blocks:
            counts += np.bincount(gammas.substates, gammas.weights, len(counts))
        seen = np.flatnonzero(counts)
        weights = np.exp(self._clean.log_weights[seen], dtype=np.float64)
        if stats.speaker_weight_ratios is not None:
            # w_mi(s) / w_mi = b_i / Σ_j w_mj b_j, and that sum is 1 / Σ_j w_mj(s) / b_j.
            boosts = np.exp(sgmm.speaker_weight_projections @ speaker)
            stats.speaker_weight_ratios[seen] += np.outer(counts[seen] * (weights @ (1 / boosts)), boosts)
        if stats.speaker_weight_gradients is not None and stats.speaker_weight_curvatures is not None:
            expected = counts[seen] @ weights
            stats.speaker_weight_gradients += np.outer(self._counts - expected, speaker)
            stats.speaker_weight_curvatures += expected[:, None, None] * square


class _CleanSpeechPosterior:
    """Lu et al. (2013), equations 11 to 13: the clean frame given the noisy one, in a form that never inverts H.

    Its mean is μ + K r (dim,) and its covariance Σ − K H Σ (dim, dim), for K = Σ Hᵀ C⁻¹.
    """

    def __init__(self, noisy: NoisySgmm, distortion: Distortion) -> None:
        clean = noisy.clean
        transforms, whitening = noisy.transforms, noisy.whitening
        if distortion is not noisy.distortion:
            transforms = noisy.linearise(clean.centres, distortion)
            whitening = Whitening.of(transforms.covariances(clean.covariances))
        whitened = whitening.matrices @ transforms.times(clean.covariances)
        self._means = single(transforms.means)
        self._transposed_gains = single(transforms.gains().mT)
        self._transposed_kalman = whitening.matrices.mT @ whitened
        self.uncertainties = clean.covariances - single(whitened.mT) @ whitened

    def clean_residuals(self, gammas: GaussianPosteriors, frames: Floats, deviations: Floats) -> Floats:
        """K r (rows, dim): E[x | y] less the clean mean, for each row of the posteriors."""
        predicted = kernels.grouped_products(gammas.offsets, deviations, self._transposed_gains)
        residuals = frames - self._means[gammas.components] - predicted
        return kernels.grouped_products(gammas.offsets, residuals, self._transposed_kalman)
