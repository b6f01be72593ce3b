#!/usr/bin/env bash
# Make the data directories of the ready-made AN4-noisy benchmark, and name each utterance's condition.
# Usage: local/unpack_benchmark.sh <benchmark> <data-root>
set -euo pipefail
benchmark=$1 data=$2

python3 "$benchmark/make_corpus.py" "$data"
mkdir -p "$data/local"
for file in lexicon.txt word_loop.arpa; do cat "$benchmark/$file" >"$data/local/$file"; done
tail -n +2 "$benchmark/plan.tsv" | sort -k2,2 | data=$data awk -F '\t' '{
  print $2, ($5 == "-" ? "clean" : $5) ($8 == "-" ? "" : "+" $8) >(ENVIRON["data"] "/" $1 "/utt2env")
}'
