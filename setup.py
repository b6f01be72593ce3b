"""Builds each src_ext/*/NAME.pyx as kaldinat._kernels.NAME."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = Path("src_ext")
# No -march: the AVX2 path is compiled per function and chosen at run time (src_ext/common/both_paths.h).
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast", "-Wno-psabi"]
HEADERS = sorted(str(path) for path in SOURCES.glob("*/*") if path.suffix in (".h", ".pxi"))

extensions = [
    Extension(
        f"kaldinat._kernels.{source.stem}",
        [str(source)],
        include_dirs=[str(source.parent), str(SOURCES / "common")],
        depends=HEADERS,
        extra_compile_args=FLAGS,
    )
    for source in sorted(SOURCES.glob("*/*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        include_path=[str(SOURCES / "common")],
        # Kernels check shapes and indices themselves, before they drop the GIL.
        compiler_directives={"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True},
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
