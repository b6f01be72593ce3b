from typing import NamedTuple

from kaldinat.arrays import Floats, Ints

LIMITS: tuple[int, int, int]  # cepstra, mel bins, streams

class DistortionStats(NamedTuple):
    channel_gradient: Floats  # (ceps,)
    mean_gradient: Floats  # (streams, ceps) by the noise mean
    variance_gradient: Floats  # (streams, ceps) by the noise variance
    variance_fisher: Floats  # (streams, ceps) row sums of the Fisher information
    p: Floats  # (n, ceps) Σ P, with P = γ / noisy variance; n is 1, or with dynamic_means all streams
    gp: Floats  # (n, ceps, ceps) Σ GᵀP
    gpg: Floats  # (n, ceps (ceps + 1) / 2) Σ GᵀPG, packed

def select_path(avx2: bool) -> bool: ...

class Kernel:
    def __init__(
        self, order: Ints, scales: Floats, inverse: Floats, alpha: float, streams: int, by_class: bool
    ) -> None: ...
    def compensate(self, clean: Floats, distortion: Floats, shared: Ints | None = None) -> Floats: ...
    def auxf(self, clean: Floats, origins: Floats, moments: Floats, distortion: Floats, unmoved: bool) -> float: ...
    def distortion_stats(
        self, clean: Floats, origins: Floats, moments: Floats, distortion: Floats, unmoved: bool, dynamic_means: bool
    ) -> DistortionStats: ...
    def add_model_stats(
        self, clean: Floats, origins: Floats, moments: Floats, distortion: Floats, gaussians: Ints, totals: Floats
    ) -> None: ...
