"""The updates of --as-published for GMMs. Scoring and posteriors are those of VTS and JUD; only the M-steps differ.

Equations are those of Kalinli et al. (2010) unless another paper is named. All hold the Jacobians constant.
"""

from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.compensator import Compensator, ModelSums, Scorer
from kaldinat.compensation.distortion import MIN_NOISE_VARIANCE, Distortion
from kaldinat.compensation.gmm.newton import Fit
from kaldinat.compensation.gmm.vts import VtsCompensator
from kaldinat.compensation.options import CompensationOptions
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import GmmStats, MomentStats, NewtonStats
from kaldinat.models.posteriors import Posteriors

_LEAST_OCCUPANCY = 1e-5  # frames; lighter Gaussians are left out, to save time
# Not in the papers. Where the frames say almost nothing of the noise or the channel, equations 16 and 18 step by
# thousands of decibels, and one such utterance ruins the model. Steps up to this size are taken as they are.
_MAX_STEP_DB = 20.0  # in any mel bin


class _Expansion(NamedTuple):
    """The mismatch function, linearised for n Gaussians under one distortion."""

    speech: Floats  # (n, c, c) G
    fit: Fit  # (n, streams, c)

    @property
    def noise(self) -> Floats:
        """(n c, c): the rows of every F."""
        c = self.speech.shape[1]
        return (np.eye(c) - self.speech).reshape(-1, c)

    @property
    def channel(self) -> Floats:
        """(n c, c): the rows of every G."""
        return self.speech.reshape(-1, self.speech.shape[1])

    def pooled(self, streams: int | slice = slice(None)) -> Fit:
        """(streams, n c): the rows of all the Gaussians together, for what they have in common."""
        return Fit(*(part.swapaxes(0, 1).reshape(part.shape[1], -1)[streams] for part in self.fit))


class KalinliSums(ModelSums):
    """One utterance's moments, from which the distortion and the model are updated as in NAT."""

    joint: ClassVar[bool] = False

    def __init__(self, owner: "PublishedCompensator", moments: MomentStats, loglike: float) -> None:
        self.loglike = loglike
        self._owner = owner
        self._gaussians = np.flatnonzero(moments.occupancy > _LEAST_OCCUPANCY)
        self._moments = replace(moments, values=moments.values[self._gaussians])
        self._c = owner.mismatch.num_ceps
        self._means = self._by_stream(owner.model.means[self._gaussians])
        self._variances = self._by_stream(owner.model.variances[self._gaussians])
        self._last: tuple[Distortion, _Expansion] | None = None

    def reestimated(self, distortion: Distortion) -> Distortion:
        """Equations 16, 18 and 19 in turn, each expanded about the result of the one before."""
        distortion = replace(distortion, noise_mean=self._noise_mean(distortion))
        distortion = replace(distortion, channel=self._channel(distortion))
        return replace(distortion, noise_variance=self._noise_variance(distortion))

    def accumulate(self, stats: NewtonStats, distortion: Distortion) -> None:
        """The sums of equations 20, 21, 62 and 63."""
        at = self._expansion(distortion)
        jacobians = at.speech[:, None]
        terms = at.fit.by_both(jacobians, jacobians**2 * self._variances[:, :, None], self.joint)
        stats.add(self._gaussians, self._moments.occupancy, *terms)

    def _noise_mean(self, distortion: Distortion) -> Floats:
        """(dim,) by equation 16. The dynamic means are Li et al. (2008), equations 27 and 28."""
        at = self._expansion(distortion)
        steps = at.pooled().by_mean(at.noise).step()
        return self._shifted(distortion.noise_mean, steps if self._owner.options.dynamic_noise_means else steps[0])

    def _channel(self, distortion: Distortion) -> Floats:
        """(dim,) by equation 18."""
        at = self._expansion(distortion)
        return self._shifted(distortion.channel, at.pooled(0).by_mean(at.channel).step())

    def _noise_variance(self, distortion: Distortion) -> Floats:
        """(dim,) by equation 19, in the log domain."""
        at = self._expansion(distortion)
        steps = at.pooled().by_log_variance(self._noise_parts(distortion)).step(self._c)
        return np.maximum(distortion.noise_variance * np.exp(steps.ravel()), MIN_NOISE_VARIANCE)

    def _noise_parts(self, distortion: Distortion) -> Floats:
        """(streams, n c, c): f² σ_n², as in equation 42."""
        return self._expansion(distortion).noise ** 2 * self._by_stream(distortion.noise_variance)[:, None]

    def _expansion(self, distortion: Distortion) -> _Expansion:
        """Equations 6 to 9, about each Gaussian's own mean or its class's."""
        if self._last and self._last[0] is distortion:
            return self._last[1]
        noise = self._by_stream(distortion.noise_mean)
        points = self._owner.points[self._gaussians]
        noisy_points, speech = self._owner.mismatch.linearise(points, noise[0], distortion.channel[: self._c])
        means = noise + (self._means - noise) @ speech.mT
        means[:, 0] = noisy_points + ((self._means[:, :1] - points[:, None]) @ speech.mT)[:, 0]
        from_noise = self._by_stream(distortion.noise_variance) @ np.square(np.eye(self._c) - speech).mT
        variances = self._variances @ np.square(speech).mT + from_noise

        counts = np.broadcast_to(self._moments.occupancy[:, None, None], means.shape)
        first = self._by_stream(self._moments.first)
        residuals = first - counts * means
        squares = self._by_stream(self._moments.second) - means * (first + residuals)
        self._last = distortion, _Expansion(speech, Fit(counts, residuals, squares, variances))
        return self._last[1]

    def _by_stream(self, values: Floats) -> Floats:
        return values.reshape(*values.shape[:-1], -1, self._c)

    def _shifted(self, values: Floats, steps: Floats) -> Floats:
        """(dim,) after the steps (c,) on its statics, or (streams, c) on all of it."""
        bounded = self._owner.mismatch.bounded(steps, _MAX_STEP_DB).ravel()
        return values + np.pad(bounded, (0, len(values) - len(bounded)))


class LiSums(KalinliSums):
    def reestimated(self, distortion: Distortion) -> Distortion:
        """Li et al. (2008), equations 25 to 29, which are all expanded about the old distortion."""
        return Distortion(self._noise_mean(distortion), self._noise_variance(distortion), self._channel(distortion))


class JatSums(KalinliSums):
    """JAT as section IV has it: means and variances take one Newton step together."""

    joint = True

    def reestimated(self, distortion: Distortion) -> Distortion:
        at = self._expansion(distortion)
        terms = at.pooled(0).by_both(np.hstack([at.noise, at.channel]), self._noise_parts(distortion)[0], self.joint)
        noise, channel, log_factor = terms.step(self._c).reshape(3, -1)
        variance = self._noise_variance(distortion)  # the dynamic streams have no mean to move with it
        variance[: self._c] = np.maximum(distortion.noise_variance[: self._c] * np.exp(log_factor), MIN_NOISE_VARIANCE)
        noise_mean = self._shifted(distortion.noise_mean, noise)
        return Distortion(noise_mean, variance, self._shifted(distortion.channel, channel))


class IvnSums(KalinliSums):
    """IVN as section IV has it: EM in closed form, with the static clean speech and noise as hidden variables.

    For either one, z with the Jacobian J, the expectations follow from the gradients of Q, as Ψ is diagonal:
    Σ γ E[z − μ] = σ² ∂Q/∂μ, and Σ γ E[(z − μ)²] = σ² (Σ γ + 2 ∂Q/∂log σ²).
    """

    def reestimated(self, distortion: Distortion) -> Distortion:
        at = self._expansion(distortion)
        variance = distortion.noise_variance.copy()
        first, second = self._expected(at.pooled(0), at.noise, variance[: self._c], self._moments.occupancy.sum())
        variance[: self._c] = np.maximum(second - first**2, MIN_NOISE_VARIANCE)
        distortion = Distortion(self._shifted(distortion.noise_mean, first), variance, distortion.channel)
        return replace(distortion, channel=self._channel(distortion))

    def accumulate(self, stats: MomentStats, distortion: Distortion) -> None:  # type: ignore[override]
        """Kaldi's statistics, of the expected clean statics and of the deltas as they are."""
        at = self._expansion(distortion)
        counts = self._moments.occupancy[:, None]
        means = self._means[:, 0]
        first, second = self._expected(Fit(*(part[:, 0] for part in at.fit)), at.speech, self._variances[:, 0], counts)
        own = replace(self._moments, values=self._moments.values.copy())
        own.first[:, : self._c] = counts * (means + first)
        own.second[:, : self._c] = counts * (means**2 + 2 * means * first + second)
        stats.values[self._gaussians] += own.values

    @staticmethod
    def _expected(fit: Fit, jacobian: Floats, variances: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """The averages of E[z − μ] and E[(z − μ)²] over the frames, each (..., c)."""
        first = variances * fit.by_mean(jacobian).gradient / counts
        second = variances * (1 + 2 * fit.by_log_variance(jacobian**2 * variances[..., None, :]).gradient / counts)
        return first, second


class StaticVtsCompensator(VtsCompensator):
    """For IVN, whose deltas are a model of the noisy speech and are left as they are."""

    def _densities(self, panels: Floats, distortion: Distortion) -> Floats:
        c = self.mismatch.num_ceps
        dim = self.dim
        densities = super()._densities(panels, distortion)  # (panels, means | precisions | constant, lanes)
        densities[:, c:dim] = panels[:, c:dim]
        densities[:, dim + c : 2 * dim] = 1 / panels[:, dim + c : 2 * dim]
        densities[:, 2 * dim] = panels[:, 2 * dim] + 0.5 * np.log(densities[:, dim : 2 * dim] / (2 * np.pi)).sum(axis=1)
        return densities


_SUMS = {"li": LiSums, "jat": JatSums, "ivn": IvnSums}


class PublishedCompensator(Compensator[GmmSet, GmmStats]):
    """Scores by `scoring`, and gives the sums of the paper that the options name."""

    def __init__(self, scoring: VtsCompensator, options: CompensationOptions) -> None:
        super().__init__(scoring.model)
        self.mismatch = scoring.mismatch
        self.options = options
        self.points = scoring.expansion_points()
        self._scoring = scoring
        self._sums = _SUMS.get(options.as_published, KalinliSums)

    def scorer(self, distortion: Distortion, pdfs: Ints | None = None) -> Scorer:
        return self._scoring.scorer(distortion, pdfs)

    def e_step(self, distortion: Distortion, feats: Floats, pdf_posteriors: Posteriors) -> KalinliSums:
        sums = self._scoring.moments(distortion, feats, pdf_posteriors)
        moments = MomentStats.zeros(self.model.offsets, self.dim)
        sums.accumulate(moments, distortion)
        return self._sums(self, moments, sums.loglike)

    def new_stats(self) -> GmmStats:
        if self._sums is IvnSums:
            return MomentStats.zeros(self.model.offsets, self.dim)
        return NewtonStats.zeros(self.model.num_gaussians, self.mismatch.num_ceps, self.dim)

    def ubm(self, size: int) -> GmmSet:
        return self._scoring.ubm(size)
