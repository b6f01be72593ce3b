#!/usr/bin/env bash
# Make the noisy sets from what local/prepare_data.py wrote, in the shape of Aurora 4.
# Usage: local/mix.sh <data-root> [options of kaldinat corrupt]
set -euo pipefail
data=$1
shift

kaldinat corrupt "$@" --seed 1 --noises "$data/local/noise_train" --min-snr 10 --max-snr 20 --noisy-fraction 0.75 \
  --filters "$data/local/microphones_train.tsv" --filtered-fraction 0.5 "$data/train_clean" "$data/train_multi"

noisy=(--each-noise --min-snr 5 --max-snr 15)
heard=(--noises "$data/local/noise_test")
microphones=(--filters "$data/local/microphones_test.tsv")
kaldinat corrupt "$@" --seed 2 "${noisy[@]}" "${heard[@]}" "$data/test_A" "$data/test_B"
# With one seed, a speaker has the same microphone in C and D.
kaldinat corrupt "$@" --seed 3 "${microphones[@]}" "$data/test_A" "$data/test_C"
kaldinat corrupt "$@" --seed 3 "${microphones[@]}" "${noisy[@]}" "${heard[@]}" "$data/test_A" "$data/test_D"
kaldinat corrupt "$@" --seed 4 "${noisy[@]}" --noises "$data/local/noise_unheard" "$data/test_A" "$data/test_E"
