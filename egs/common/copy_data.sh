#!/usr/bin/env bash
# Copy the lists of a data directory, without its features, keeping every nth speaker.
# Usage: common/copy_data.sh <n> <data> <out-data>
set -euo pipefail
step=$1 data=$2 out=$3

if [ "$data" -ef "$out" ]; then
  echo "$0: $data would be overwritten; keep your own data directories outside the recipe's data/" >&2
  exit 1
fi
mkdir -p "$out"
rm -f "$out"/{segments,text,utt2env,feats.scp,cmvn.scp}
sort "$data/utt2spk" | awk -v step="$step" '!($2 in rank) { rank[$2] = count++ } rank[$2] % step == 0' >"$out/utt2spk"
awk '{ keys[$2] = keys[$2] " " $1 } END { for (speaker in keys) print speaker keys[speaker] }' "$out/utt2spk" |
  sort >"$out/spk2utt"
for file in wav.scp segments text utt2env; do
  if [ -f "$data/$file" ]; then
    awk 'NR == FNR { kept[$1]; next } $1 in kept' "$out/utt2spk" "$data/$file" | sort >"$out/$file"
  fi
done
if [ -f "$data/segments" ]; then sort "$data/wav.scp" >"$out/wav.scp"; fi
