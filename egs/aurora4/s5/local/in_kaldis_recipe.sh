#!/usr/bin/env bash
# Run a command of Kaldi's Aurora 4 recipe, such as its data preparation, which then writes <folder>/data.
# Its scripts look for local/, utils/ and path.sh in the working directory, so they get a folder of their own.
# Usage: local/in_kaldis_recipe.sh <folder> <command>...
set -euo pipefail

mkdir -p "$1"
ln -sf "$PWD/path.sh" "$1"
cd "$1"
for name in local steps utils; do ln -sfn "$KALDI_ROOT/egs/aurora4/s5/$name" "$name"; done
"${@:2}"
