#!/usr/bin/env bash
# Split a test set of Kaldi's Aurora 4 recipe into test_A (clean), test_B (six noises), test_C (second microphone)
# and test_D (both). The last character of an id, 0 to d, is its condition. A new speaker is one person in one
# condition, and the marks of noises leave the transcripts, as they do in Kaldi's scoring.
# Usage: local/split_test.sh <test-data> <data-root>
set -euo pipefail
test=$1 data=$2

if awk '$1 !~ /[0-9a-d]$/ { print; found = 1; exit } END { exit !found }' "$test/utt2spk" >&2; then
  echo "$0: this id of $test does not end in a condition, 0 to d; give sets that are split already with --test-sets" >&2
  exit 1
fi
for set in A B C D; do
  rm -rf "$data/test_$set"
  mkdir -p "$data/test_$set"
done
for file in wav.scp text utt2spk; do
  data=$data awk -v file=$file '{
    condition = index("0123456789abcd", substr($1, length($1)))
    name = sprintf("test%02d", condition)
    out = ENVIRON["data"] "/test_" substr("ABBBBBBCDDDDDD", condition, 1) "/"
    if (file == "text") gsub(/ <(SPOKEN_)?NOISE>/, "")
    if (file == "utt2spk") {
      $2 = name "-" $2
      print name "-" $1, name >(out "utt2env")
    }
    print name "-" $0 >(out file)
  }' "$test/$file"
done
for set in A B C D; do
  if [ ! -f "$data/test_$set/utt2spk" ]; then
    echo "$0: $test has no utterance of set $set; give all 14 conditions, or name your sets with --test-sets" >&2
    exit 1
  fi
  for file in wav.scp text utt2spk utt2env; do sort -o "$data/test_$set/$file" "$data/test_$set/$file"; done
  utils/utt2spk_to_spk2utt.pl "$data/test_$set/utt2spk" >"$data/test_$set/spk2utt"
done
