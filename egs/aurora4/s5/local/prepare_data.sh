#!/usr/bin/env bash
# Run the data preparation of Kaldi's Aurora 4 recipe, which writes <folder>/data.
# Its scripts look for local/, utils/ and path.sh in the working directory, so they get a folder of their own.
# Usage: local/prepare_data.sh <aurora4> <wsj0> <folder>
set -euo pipefail
aurora4=$1 wsj0=$2 folder=$3

mkdir -p "$folder"
ln -sf "$PWD/path.sh" "$folder"
cd "$folder"
for name in local steps utils; do ln -sfn "$KALDI_ROOT/egs/aurora4/s5/$name" "$name"; done
local/aurora4_data_prep.sh "$aurora4" "$wsj0"
local/wsj_prepare_dict.sh
utils/prepare_lang.sh data/local/dict "<SPOKEN_NOISE>" data/local/lang_tmp data/lang
local/aurora4_format_data.sh
