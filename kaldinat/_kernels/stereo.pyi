from kaldinat.arrays import Floats, Ints

NUM_LANES: int

def select_path(avx2: bool) -> bool: ...
def subtract_running_mean(frames: Floats, mean: Floats, count: float, window: float) -> Floats: ...

class BiasEstimator:
    def __init__(
        self,
        noisy: Floats,
        noisy_offsets: Ints,
        mixture_of_lane: Ints,
        cross: Floats,
        cross_offsets: Ints,
        biases: Floats,
        window: float,
        beam: float,
    ) -> None: ...
    def expected_biases(self, frames: Floats, averages: Floats, count: float) -> Floats: ...
