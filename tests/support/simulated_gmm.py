"""A clean model, distortions and frames with known answers."""

from dataclasses import dataclass

import numpy as np

from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.factory import make_compensator
from kaldinat.compensation.options import CompensationOptions
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.front_end import FrontEnd
from kaldinat.features.options import DeltaOptions, MfccOptions
from kaldinat.models.gmm import GmmSet
from kaldinat.models.posteriors import Posteriors


@dataclass
class World:
    rng: np.random.Generator
    mfcc: MfccOptions = MfccOptions()
    streams: int = 3
    alpha: float = 1.0
    sizes: tuple = (1, 3, 9, 2, 5, 17)

    def __post_init__(self):
        self.basis = CepstralBasis.from_options(self.mfcc)
        self.front_end = FrontEnd(self.mfcc, deltas=DeltaOptions(self.streams - 1))
        self.ceps, self.dim = self.mfcc.num_ceps, self.mfcc.num_ceps * self.streams
        self.unit = np.tile(np.linalg.norm(self.basis.matrix, axis=1), self.streams)  # one neper in every cepstrum
        count = sum(self.sizes)
        means = (
            self.rng.normal(size=(count, self.dim)) * self.unit * np.repeat([2, 0.5, 0.3, 0.3], self.ceps)[: self.dim]
        )
        means[:, : self.ceps] += np.outer(self.rng.uniform(8, 18, count), self.basis.matrix.sum(axis=1))
        variances = self.rng.uniform(0.1, 0.4, (count, self.dim)) * self.unit**2
        weights = np.concatenate([self.rng.dirichlet(np.full(size, 5.0)) for size in self.sizes])
        self.gmms = GmmSet(np.cumsum([0, *self.sizes]), weights, means, variances)

    def distortion(self, level=12.0, channel=1.0, dynamic=0.0):
        """Noise at about `level` nepers in each bin; the speech is at 8 to 18."""
        static = np.arange(self.dim) < self.ceps
        noise, gain = self.rng.normal(size=(2, self.dim)) * self.unit
        noise *= np.where(static, 1, dynamic)
        noise[: self.ceps] += level * self.basis.matrix.sum(axis=1)
        return Distortion(noise, self.rng.uniform(0.05, 0.2, self.dim) * self.unit**2, channel * gain * static)

    def compensator(self, gmms=None, **options):
        return make_compensator(gmms or self.gmms, CompensationOptions(alpha=self.alpha, **options), self.front_end)

    def utterance(self, distortion, frames, gmms=None):
        """Features through the mismatch function itself, not its linearisation, and their pdfs."""
        gmms, c = gmms or self.gmms, self.ceps
        shares = gmms.weights * gmms.sizes[gmms.pdf_of_gaussian]
        chosen = self.rng.choice(gmms.num_gaussians, frames, p=shares / shares.sum())
        x = self.rng.normal(gmms.means[chosen], np.sqrt(gmms.variances[chosen]))
        n = self.rng.normal(distortion.noise_mean, np.sqrt(distortion.noise_variance), x.shape)

        def mix(x, n):
            u = (n - x - distortion.channel[:c]) @ self.basis.inverse.T
            return (
                x + distortion.channel[:c] + np.log1p(np.exp(u) + 2 * self.alpha * np.exp(u / 2)) @ self.basis.matrix.T
            )

        static = mix(x[:, :c], n[:, :c])
        moved = [mix(*(v[:, :c] + 1e-5 * v[:, at : at + c] for v in (x, n))) for at in range(c, self.dim, c)]
        feats = np.hstack([static, *((later - static) / 1e-5 for later in moved)])
        return feats.astype(np.float32), Posteriors.from_alignment(gmms.pdf_of_gaussian[chosen])
