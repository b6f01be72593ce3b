#!/usr/bin/env bash
# Keep the shortest utterances of a data directory, with their features.
# Usage: local/shortest.sh <count> <data> <out-data>
set -euo pipefail
count=$1 data=$2 out=$3

rm -rf "$out"
mkdir -p "$out"
cp -R "$data/conf" "$data/cmvn.scp" "$out"
sort -k2,2n "$data/utt2num_frames" | awk -v count="$count" 'NR <= count' | sort >"$out/utt2num_frames"
for file in feats.scp text utt2spk; do
  awk 'NR == FNR { kept[$1]; next } $1 in kept' "$out/utt2num_frames" "$data/$file" >"$out/$file"
done
