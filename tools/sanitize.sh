#!/usr/bin/env bash
# Runs the tests on a copy of the checkout whose kernels are built with AddressSanitizer. Arguments go to pytest.
# Needs gcc, and the environment that `make test` leaves in .venv.
set -euo pipefail
cd "$(dirname "$0")/.."

python=$PWD/.venv/bin/python
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
git ls-files -z | xargs -0 cp --parents --target-directory="$copy"
cd "$copy"

"$python" -m pip install --quiet --target build/tools 'setuptools>=77' Cython
PYTHONPATH=build/tools CFLAGS="-fsanitize=address -fno-omit-frame-pointer -fwrapv" LDFLAGS=-fsanitize=address \
  "$python" setup.py --quiet build_ext --inplace

# libstdc++ is loaded early so that the sanitizer can follow the exceptions of the C++ wheels.
# The test of peak memory is left to `make test`: here it would count the shadow memory too.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" \
  ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONMALLOC=malloc PYTHONPATH=$copy \
  "$python" -m pytest --capture=sys --deselect=tests/tools/test_bench.py::test_peak_memory_is_the_programs_own "$@"
