from kaldinat.arrays import Floats, Ints

MOST_VALUES: int  # in a Gaussian's clean panel

def select_path(avx2: bool) -> bool: ...

class Kernel:
    def __init__(
        self,
        by_bin: Floats,  # (dim, frames × bins)
        alpha: float,
        noise_factor: Floats,  # (frames × bins,)
        shift: Floats,  # (dim,)
        gains: Floats,  # (classes, dim, dim)
        rest: Floats,  # (classes, dim)
    ) -> None: ...
    def compensate(self, clean: Floats) -> Floats: ...
    def add_model_stats(
        self, clean: Floats, densities: Floats, moments: Floats, gaussians: Ints, totals: Floats
    ) -> None: ...
