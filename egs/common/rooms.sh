# shellcheck shell=bash disable=SC2154
# Stage 14: stage 13's systems again, with half of the training speech also heard in rooms that no test set has.

if [ -d data/rooms/train ] && stage 14 "training in rooms"; then
  jobs=(--nj "$nj" --cmd "$train_cmd")
  kaldinat corrupt "${jobs[@]}" --rooms data/rooms/train --reverberant-fraction 0.5 --keep-original true \
    data/train_multi data/train_rooms
  kaldinat make-mfcc "${jobs[@]}" data/train_rooms
  nat/align_nat.sh "${jobs[@]}" data/train_rooms data/lang exp/nat_lda exp/rooms_ali

  short=(--num-iters 8 --realign-iters 3) schedule=("${kaldi_training[@]}") adaptive=()
  if $quick; then short=(--num-iters 2) schedule+=(--num-iters 4 --max-iter-inc 2) adaptive=(--nat-iters 2); fi
  sizes=("$leaves" "$gaussians" data/train_rooms data/lang)
  nat/train_nat.sh "${jobs[@]}" "${short[@]}" data/train_rooms data/lang exp/rooms_ali exp/rooms_lda
  nat/train_sat_nat.sh "${jobs[@]}" "${schedule[@]}" "${adaptive[@]}" "${sizes[@]}" exp/rooms_ali exp/rooms_sat
  kaldinat make-graph "$graph_lang" exp/rooms_sat exp/rooms_sat/graph
  decode exp/nat_lda/graph data exp/rooms_lda/decode --per-speaker false
  decode exp/rooms_sat/graph data exp/rooms_sat/decode

  if has_kaldi; then # its own stages on the same speech, from the same alignments
    schedule+=(--cmd "${train_cmd:-run.pl}")
    steps/train_lda_mllt.sh "${schedule[@]}" "${sizes[@]}" exp/rooms_ali exp/rooms_kaldi_lda
    steps/train_sat.sh "${schedule[@]}" "${sizes[@]}" exp/rooms_kaldi_lda exp/rooms_kaldi_sat
    utils/mkgraph.sh "$graph_lang" exp/rooms_kaldi_sat exp/rooms_kaldi_sat/graph
    kaldi_decode steps/decode_fmllr.sh exp/rooms_kaldi_sat/graph data exp/rooms_kaldi_sat/decode
  fi
fi
