#!/usr/bin/env bash
# A survey on Aurora 4: triphone baselines, then each method of kaldinat. ../README.md describes the stages.
set -euo pipefail

stage=0
stop_stage=99
nj=10
work=       # where to write; by default survey/ in the recipe
quick=false # small models and few iterations: a check that everything runs
aurora4=    # the corpus
wsj0=       # WSJ0, for the transcripts and language models
# What stage 1 starts from; by default, what stage 0 made.
train_clean=
train_multi=
test=      # all 14 conditions, as in Kaldi's test_eval92
test_sets= # or a folder of test_A, test_B, ...
lang=
lang_test= # with G.fst

recipe=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=egs/common/functions.sh
. "$recipe/common/functions.sh"
inputs="aurora4 wsj0 train_clean train_multi test test_sets lang lang_test"
parse_options "stage stop_stage nj work quick $inputs" "$@"
# shellcheck disable=SC2086
make_absolute $inputs
enter_work_folder "$recipe" "${work:-$recipe/survey}"
has_kaldi || fail "Kaldi's programs are not found; build the Kaldi in KALDI_ROOT, or put them on PATH"

# shellcheck source=egs/aurora4/s5/local/sizes.sh
. local/sizes.sh

prepared=data/kaldi/data
if stage 0 "Kaldi's data preparation"; then
  [[ -n $aurora4 && -n $wsj0 ]] || fail "give the corpora with --aurora4 and --wsj0, or start at --stage 1"
  in_kaldi=(local/in_kaldis_recipe.sh "${prepared%/data}")
  "${in_kaldi[@]}" local/aurora4_data_prep.sh "$aurora4" "$wsj0"
  "${in_kaldi[@]}" local/wsj_prepare_dict.sh
  "${in_kaldi[@]}" utils/prepare_lang.sh data/local/dict "<SPOKEN_NOISE>" data/local/lang_tmp data/lang
  "${in_kaldi[@]}" local/aurora4_format_data.sh
fi

if stage 1 "the sets, and their features"; then
  common/copy_data.sh 1 "${train_clean:-$prepared/train_si84_clean}" data/train_clean
  common/copy_data.sh 1 "${train_multi:-$prepared/train_si84_multi}" data/train_multi
  local/pair_ids.sh data/train_clean data/train_multi
  if [ -n "$test_sets" ]; then
    for set in "$test_sets"/test_*; do common/copy_data.sh 1 "$set" "data/${set##*/}"; done
  else
    local/split_test.sh "${test:-$prepared/test_eval92}" data
  fi
  copy_folder "${lang:-$prepared/lang}" data/lang
  copy_folder "${lang_test:-$prepared/lang_test_bg_5k}" $graph_lang
  for set in data/train_{clean,multi} data/test_*; do
    steps/make_mfcc.sh --nj "$(kaldi_jobs "$set")" --cmd "$train_cmd" "$set"
    steps/compute_cmvn_stats.sh "$set"
  done
  echo "# Trained on $(wc -l <data/train_multi/utt2spk) utterances, with --quick $quick." >data/origin
fi

if stage 2 "Kaldi's baselines, trained on clean and on multi-condition speech"; then
  kaldi=(--cmd "$train_cmd" --boost-silence 1.25)
  for style in clean multi; do
    train=data/train_$style
    count=$(kaldi_jobs $train)
    steps/train_mono.sh "${kaldi[@]}" --nj "$count" "${mono[@]}" $train data/lang exp/mono_$style
    steps/align_si.sh "${kaldi[@]}" --nj "$count" $train data/lang exp/mono_$style exp/mono_${style}_ali
    steps/train_deltas.sh "${kaldi[@]}" "${triphones[@]}" $first_leaves $first_gaussians \
      $train data/lang exp/mono_${style}_ali exp/first_$style
    steps/train_deltas.sh --cmd "$train_cmd" "${triphones[@]}" $leaves $gaussians \
      $train data/lang exp/first_$style exp/tri_$style
    utils/mkgraph.sh $graph_lang exp/tri_$style exp/tri_$style/graph
    kaldi_decode steps/decode.sh exp/tri_$style/graph data exp/tri_$style/decode
  done
fi

# shellcheck source=egs/common/methods.sh
. common/methods.sh
# shellcheck source=egs/common/kaldi_baselines.sh
. common/kaldi_baselines.sh
# shellcheck source=egs/common/lda_and_sat.sh
. common/lda_and_sat.sh
write_results
