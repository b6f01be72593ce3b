# shellcheck shell=bash disable=SC2154
# Stage 12: Kaldi's own systems, by its stock steps, on our features and from the alignments of exp/tri_multi.
# A system is exp/kaldi_<unit>_*. The unit "alone" makes each utterance its own speaker; "speaker" keeps utt2spk.
# run.sh sets:
#   kaldi_norms      by unit, the normalisations to try with deltas, of none, cmn and cmvn; one alone goes straight to LDA
#   kaldi_decoding   options of the decoding steps, before decode_options
#   kaldi_training   options of the training steps
#   kaldi_lattices   options of steps/make_denlats.sh
#   kaldi_scales     the acoustic scales to try in MMI; the best for "alone" is kept for "speaker"

declare -A cmvn_options=([none]=--norm-means=false [cmn]=--norm-vars=false [cmvn]=--norm-vars=true)
launcher=(--cmd "${train_cmd:-run.pl}")

# kaldi_data <unit>: data/kaldi_<unit>/<set>, with statistics for normalisation.
kaldi_data() {
  local set copy
  for set in data/train_multi data/test_*; do
    copy=data/kaldi_$1/${set##*/}
    rm -rf "$copy"
    mkdir -p "$copy"
    cp "$set"/{feats.scp,text,utt2spk} "$copy"
    if [ "$1" = alone ]; then awk '{ print $1, $1 }' "$set/utt2spk" >"$copy/utt2spk"; fi
    utils/utt2spk_to_spk2utt.pl "$copy/utt2spk" >"$copy/spk2utt"
    steps/compute_cmvn_stats.sh "$copy"
  done
}

# Kaldi splits the two units differently, so every job gets all of the first alignments.
kaldi_start() {
  local job count start=exp/kaldi_start
  count=$(kaldi_jobs data/train_multi)
  rm -rf $start
  mkdir $start
  cp exp/tri_multi/{final.mdl,tree} data/lang/phones.txt $start
  echo "$count" >$start/num_jobs
  for job in $(seq "$(cat exp/tri_multi/num_jobs)"); do gunzip -c "exp/tri_multi/ali.$job.gz"; done |
    copy-int-vector ark:- ark,t:- | sort | gzip >$start/ali.1.gz
  for job in $(seq 2 "$count"); do ln -s ali.1.gz "$start/ali.$job.gz"; done
}

# kaldi_train <step> <alignments> <system> [options]
kaldi_train() {
  rm -rf "$3"
  "steps/$1.sh" "${launcher[@]}" "${kaldi_training[@]}" "${@:4}" "$leaves" "$gaussians" "$train" data/lang "$2" "$3"
}

# kaldi_test <step> <system> [<system-with-transforms>]
kaldi_test() {
  local set name transforms=()
  [ -d "$2/graph" ] || utils/mkgraph.sh "$graph_lang" "$2" "$2/graph"
  for set in $(test_sets data); do
    name=${set##*/}
    if [ -n "${3:-}" ]; then transforms=(--transform-dir "$3/decode_$name"); fi
    "steps/$1.sh" --nj "$(kaldi_jobs "$set")" --cmd "${decode_cmd:-run.pl}" --skip-scoring true \
      "${kaldi_decoding[@]}" "${decode_options[@]}" "${transforms[@]}" \
      "$2/graph" "data/kaldi_$unit/$name" "$2/decode_$name"
    ln -sfn "$PWD/$set" "$2/decode_$name/data"
    echo "$2/decode_$name" >>exp/decoded
  done
  python3 -m common.score_kaldi "$2" "${apart[@]}"
}

# kaldi_best <system>...: the one with the fewest errors.
kaldi_best() {
  local system
  for system; do echo "$(cat "$system/best") $system"; done | sort -n | awk 'NR == 1 { print $NF }'
}

# kaldi_mmi <system>: boosted MMI, against the same kind of graph as ours in stage 10.
kaldi_mmi() {
  local scale system adapted='' count
  count=$(cat "$1/num_jobs")
  if [ -f "$1/final.alimdl" ]; then adapted=$1; fi
  rm -rf "$1_denlats"
  mkdir "$1_denlats"
  # Given a graph, make_denlats.sh does not make its own from a unigram model of the transcripts.
  if $mmi_word_loop; then cp -R "$1/graph" "$1_denlats/dengraph"; fi
  steps/make_denlats.sh "${launcher[@]}" --nj "$count" "${kaldi_lattices[@]}" --transform-dir "$adapted" \
    "$train" data/lang "$1" "$1_denlats"
  for scale in $kaldi_scales; do
    system=$1_mmi$scale
    rm -rf "$system"
    steps/train_mmi.sh "${launcher[@]}" --boost 0.1 --acwt "$scale" --drop-frames true "${mmi_training[@]}" \
      "$train" data/lang "$1" "$1_denlats" "$system"
    cp -R "$1/graph" "$system"
    kaldi_test decode "$system" "$adapted"
  done
  system=$(kaldi_best "$1"_mmi*)
  kaldi_scales=${system##*_mmi}
}

# kaldi_systems <unit>: deltas under each normalisation, LDA+MLLT on the best, SAT for speakers, and MMI on the best.
kaldi_systems() {
  local unit=$1 train=data/kaldi_$1/train_multi norm=${kaldi_norms[$1]} start=exp/kaldi_start systems=() lda
  kaldi_data "$unit"
  if [[ $norm == *" "* ]]; then
    for norm in ${kaldi_norms[$unit]}; do
      systems+=("exp/kaldi_${unit}_$norm")
      kaldi_train train_deltas $start "${systems[-1]}" --cmvn-opts "${cmvn_options[$norm]}"
      kaldi_test decode "${systems[-1]}"
    done
    start=$(kaldi_best "${systems[@]}")
    norm=${start##*_}
  fi
  lda=exp/kaldi_${unit}_${norm}_lda
  kaldi_train train_lda_mllt "$start" "$lda" --cmvn-opts "${cmvn_options[$norm]}"
  if [ "$unit" = speaker ]; then
    systems+=("${lda}_sat")
    kaldi_train train_sat "$lda" "${lda}_sat"
    kaldi_test decode_fmllr "${lda}_sat"
  else
    systems+=("$lda")
    kaldi_test decode "$lda"
  fi
  if wanted kaldi_mmi; then kaldi_mmi "$(kaldi_best "${systems[@]}")"; fi
}

if kaldi_stage 12 "Kaldi's own systems"; then
  mmi_training=()
  if $quick; then
    kaldi_training=(--num-iters 3 --max-iter-inc 2) kaldi_lattices=(--beam 8 --max-active 500 --lattice-beam 2)
    mmi_training=(--num-iters 1) kaldi_scales=0.1 kaldi_norms=([alone]=cmvn [speaker]=cmvn)
  fi
  rm -rf exp/kaldi_*
  kaldi_start
  for unit in alone speaker; do kaldi_systems $unit; done
fi
