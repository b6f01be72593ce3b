#!/usr/bin/env bash
# Stereo training pairs utterances by id, but Kaldi's preparation ends the clean ids in 0 and the noisy ones in 1.
# Where the two sets have that form, end the noisy ones in 0 too.
# Usage: local/pair_ids.sh <clean-data> <noisy-data>
set -euo pipefail
clean=$1 noisy=$2

if grep -qv '^[^ ]*0 ' "$clean/utt2spk" || grep -qv '^[^ ]*1 ' "$noisy/utt2spk"; then exit 0; fi
for file in wav.scp text utt2spk utt2env; do
  if [ -f "$noisy/$file" ]; then perl -pi -e 's/^(\S*)1(?=\s)/${1}0/' "$noisy/$file"; fi
done
utils/utt2spk_to_spk2utt.pl "$noisy/utt2spk" >"$noisy/spk2utt"
