"""The benchmark behind docs/speed.md: `python -m tools.bench --help`."""

import os

# Every figure is for one core. BLAS reads this when NumPy is first imported.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"
