#!/usr/bin/env bash
# Kaldi's Aurora 4 recipe with noise adaptive stages. Stages, directories, sizes and language models are Kaldi's,
# so each line of RESULTS stands beside the line of the same name in Kaldi's.
set -euo pipefail

stage=0
stop_stage=99
train_set=multi # or clean
test_sets="eval92 0166"
train=true  # false leaves out the training of the GMMs
decode=true # false leaves out their decoding
nj=10
work=       # where to write; by default this folder
quick=false # tiny models, few iterations and no GPU: a check that everything runs
aurora4=    # the corpus
wsj0=       # WSJ0, for the transcripts and language models

recipe=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=egs/common/functions.sh
. "$recipe/common/functions.sh"
parse_options "stage stop_stage train_set test_sets train decode nj work quick aurora4 wsj0" "$@"
make_absolute aurora4 wsj0
enter_work_folder "$recipe" "$work"
has_kaldi || fail "Kaldi's programs are not found; build the Kaldi in KALDI_ROOT, or put them on PATH"
case $train_set in
  multi) affix=_multi ;;
  clean) affix= ;;
  *) fail "--train-set takes multi or clean, not $train_set" ;;
esac
data=data/train_si84_$train_set

# Leaves and Gaussians.
tri1=(2000 10000) tri2=(2500 15000) tri3=(4200 40000)
training=(--cmd "$train_cmd") mono=() deltas=() lda=() sat=()
if $quick; then
  tri1=(40 60) tri2=(40 60) tri3=(40 60)
  training+=(--num-iters 4 --max-iter-inc 2)
  mono=(--totgauss 60) deltas=(--nat-opts --num-iters=2) lda=(--mllt-iters 1 --nat-iters 2) sat=(--nat-iters 2)
fi
# One of Aurora 4's speakers is heard through several microphones.
alone=(--per-speaker false)

# decode_tests <step> <system> <language model> [options]
decode_tests() {
  local set
  $decode || return 0
  utils/mkgraph.sh "data/lang_test_$3" "$2" "$2/graph_$3"
  for set in $test_sets; do
    "$1" --nj "$(kaldi_jobs "data/test_$set")" --cmd "$decode_cmd" "${@:4}" \
      "$2/graph_$3" "data/test_$set" "$2/decode_$3_$set"
  done
}

mkdir -p data kaldi
ln -sfn ../data kaldi/data
if stage 0 "the corpus"; then
  [[ -n $aurora4 && -n $wsj0 ]] || fail "give the corpora with --aurora4 and --wsj0"
  local/in_kaldis_recipe.sh kaldi local/aurora4_data_prep.sh "$aurora4" "$wsj0"
fi

if stage 1 "the lexicon"; then
  local/in_kaldis_recipe.sh kaldi local/wsj_prepare_dict.sh
  utils/prepare_lang.sh data/local/dict "<SPOKEN_NOISE>" data/local/lang_tmp data/lang
fi

if stage 2 "data directories and language models"; then
  local/in_kaldis_recipe.sh kaldi local/aurora4_format_data.sh
fi

if stage 3 "MFCCs"; then
  for set in train_si84_clean train_si84_multi test_eval92 test_0166 dev_0330 dev_1206; do
    steps/make_mfcc.sh --nj "$(kaldi_jobs data/$set)" --cmd "$train_cmd" data/$set exp/make_mfcc/$set mfcc
    steps/compute_cmvn_stats.sh data/$set exp/make_mfcc/$set mfcc
  done
fi

jobs=(--cmd "$train_cmd")
if [ -f "$data/spk2utt" ]; then jobs+=(--nj "$(kaldi_jobs "$data")"); fi

if stage 4 "monophones, which are Kaldi's own"; then
  if $train; then
    steps/train_mono.sh --boost-silence 1.25 "${jobs[@]}" "${training[@]}" "${mono[@]}" "$data" data/lang exp/mono0a$affix
  fi
  decode_tests steps/decode.sh exp/mono0a$affix tgpr
fi

if stage 5 "tri1: triphones" && $train; then
  steps/align_si.sh --boost-silence 1.25 "${jobs[@]}" "$data" data/lang exp/mono0a$affix exp/mono0a${affix}_ali
  nat/train_nat.sh --boost-silence 1.25 "${training[@]}" "${deltas[@]}" "${tri1[@]}" \
    "$data" data/lang exp/mono0a${affix}_ali exp/tri1$affix
fi

if stage 6 "tri2a: more triphones; tri2b: LDA and MLLT"; then
  if $train; then
    nat/align_nat.sh "${jobs[@]}" "${alone[@]}" "$data" data/lang exp/tri1$affix exp/tri1${affix}_ali_si84
    nat/train_nat.sh "${training[@]}" "${deltas[@]}" "${tri2[@]}" \
      "$data" data/lang exp/tri1${affix}_ali_si84 exp/tri2a$affix
    nat/align_nat.sh "${jobs[@]}" "${alone[@]}" "$data" data/lang exp/tri2a$affix exp/tri2a${affix}_ali_si84
    nat/train_lda_mllt_nat.sh "${training[@]}" "${lda[@]}" --splice-opts "--left-context=3 --right-context=3" \
      "${tri2[@]}" "$data" data/lang exp/tri2a${affix}_ali_si84 exp/tri2b$affix
  fi
  decode_tests nat/decode_nat.sh exp/tri2b$affix tgpr_5k "${alone[@]}"
fi

if stage 7 "tri3b: speaker adaptive training"; then
  if $train; then
    nat/align_nat.sh "${jobs[@]}" "${alone[@]}" "$data" data/lang exp/tri2b$affix exp/tri2b${affix}_ali_si84
    nat/train_sat_nat.sh "${training[@]}" "${sat[@]}" "${tri3[@]}" \
      "$data" data/lang exp/tri2b${affix}_ali_si84 exp/tri3b$affix
  fi
  decode_tests nat/decode_fmllr_nat.sh exp/tri3b$affix tgpr
fi

if stage 8 "the chain model, which needs a GPU"; then
  local/chain/run_tdnn.sh --train-set "${data#data/}" --gmm tri3b$affix --test-sets "$test_sets" --nj "$nj" --quick "$quick"
fi

for folder in exp/{mono,tri,chain/tdnn}*/decode*; do
  if compgen -G "$folder/wer_*" >/dev/null; then grep -H WER "$folder"/wer_* | utils/best_wer.sh; fi
done | tee RESULTS
