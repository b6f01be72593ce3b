"""Simulated stereo data: well separated clusters, each shifted by a known bias in each environment."""

import numpy as np

from kaldinat.enhancement.stereo_training import StereoPair

CENTRES = np.array([[-20.0, -8, 0], [-20, 8, 0], [20, -8, 0], [20, 8, 0]])  # two of silence, two of speech
BIASES = np.array(  # by environment and cluster
    [
        [[9.0, 1, 20], [7, -2, 22], [1, 0, 21], [0, 2, 19]],
        [[4.0, -1, -18], [6, 1, -21], [-2, 2, -20], [2, -1, -23]],
    ]
)


def simulated_pair(rng, environment, frames=300, speaker="", named=False):
    phones = rng.integers(len(CENTRES), size=frames)
    clean = CENTRES[phones] + rng.normal(size=(frames, 3))
    noisy = clean + BIASES[environment, phones] + 0.05 * rng.normal(size=clean.shape)
    return StereoPair(clean, noisy, speaker, f"room{environment}" if named else None, phones)


def simulated_pairs(rng, count=12, named=False):
    return [simulated_pair(rng, index % 2, speaker=f"s{index}", named=named) for index in range(count)]


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))
