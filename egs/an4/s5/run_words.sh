#!/usr/bin/env bash
# AN4 cut into single words, through twelve microphones. Run stages 0 to 2 of run.sh first, from the sources.
set -euo pipefail

stage=0
stop_stage=4
nj=0                    # jobs; 0 is one per core
work=                   # that of run.sh
styles="padded trimmed" # each gets words/<style>/RESULTS

recipe=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=egs/common/functions.sh
. "$recipe/common/functions.sh"
parse_options "stage stop_stage nj work styles" "$@"
stage=1 enter_work_folder "$recipe" "$work" # stage 0 would forget the results of run.sh
[ -d data/source/local/noises ] || fail "data/source has no noises; run run.sh first, without --benchmark or --data"

if stage 0 "words"; then
  for set in train_clean test_A; do
    kaldinat align --nj "$nj" --cmd "$train_cmd" --compensation none data/$set data/lang exp/tri_clean words/ali_$set
  done
  python3 -m local.cut_words words/ali_{train_clean,test_A}/words.ctm data words/local
  for style in $styles; do
    ln -sfn "$PWD/data/source/local/noises" "words/local/$style/noises"
    python3 -m common.mix words/local/plan.tsv "words/local/$style" "words/source/$style"
  done
fi

for style in $styles; do
  "$recipe/run.sh" --stage "$stage" --stop-stage "$stop_stage" --nj "$nj" --norm-means true \
    --data "words/source/$style" --lang data/lang --work "words/$style"
done
