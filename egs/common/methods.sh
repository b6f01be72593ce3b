# shellcheck shell=bash disable=SC2154
# Stages 3 to 11 of every recipe. run.sh has made data/{lang,train_clean,train_multi,test_*} and
# exp/tri_{clean,multi}, each with its alignments and graph/, and has set the sizes of the models.
# Every system up to stage 10 keeps the tree of its baseline, and so its graph.

jobs=(--nj "$nj" --cmd "$train_cmd")
clean_graph=exp/tri_clean/graph
multi_graph=exp/tri_multi/graph
stereo_methods="splice memlin pd-memlin cd-memlin"
stereo_options=()
if ${norm_means:-true}; then left_out+=" alone"; fi # the features already depend on the speaker's other utterances
if $mmi_word_loop; then mmi+=(--graph-dir "$multi_graph"); fi
if $quick; then
  nat=(--num-iters 2)
  mmi+=(--num-iters 1 --lattice-beam 2)
  stereo_methods=
  stereo_options=(--num-gaussians 8 --max-frames 10000)
fi

if stage 3 "VTS compensation of the baselines"; then
  decode $clean_graph data exp/tri_clean/decode_vts
  if wanted tri_multi/vts; then decode $multi_graph data exp/tri_multi/decode_vts; fi
fi

if stage 4 "noise adaptive training"; then
  for style in clean multi; do
    wanted nat_$style || continue
    nat/train_nat.sh "${jobs[@]}" "${nat[@]}" data/train_$style data/lang exp/tri_$style exp/nat_$style
    decode exp/tri_$style/graph data exp/nat_$style/decode
  done
  if wanted alone; then decode $multi_graph data exp/nat_multi/decode_alone --per-speaker false; fi
fi

if stage 5 "joint uncertainty decoding, and joint adaptive training"; then
  nat/train_nat.sh "${jobs[@]}" "${nat[@]}" --compensation jud data/train_multi data/lang exp/tri_multi exp/jat
  decode $multi_graph data exp/jat/decode
fi

if stage 6 "subspace GMMs"; then
  kaldinat train-sgmm2 "${jobs[@]}" "${sgmm[@]}" data/train_multi data/lang exp/tri_multi exp/sgmm
  decode $multi_graph data exp/sgmm/decode --compensation none
  decode $multi_graph data exp/sgmm/decode_jud
  nat/train_sgmm2_nat.sh "${jobs[@]}" "${nat[@]}" data/train_multi data/lang exp/sgmm exp/sgmm_nat
  decode $multi_graph data exp/sgmm_nat/decode
fi

if stage 7 "features cleaned by stereo training, into the clean baseline"; then
  for method in $stereo_methods cd-memlin-cpm; do
    case $method in
      pd-memlin) extra=(--ali-dir exp/tri_clean) ;;
      cd-memlin-cpm) extra=(--rotations 1) ;;
      *) extra=() ;;
    esac
    kaldinat train-stereo --method "$method" "${stereo_options[@]}" "${extra[@]}" \
      data/train_clean data/train_multi "exp/$method"
    enhance "exp/$method" "data/$method" data/test_*
    decode $clean_graph "data/$method" "exp/tri_clean/decode_$method" --compensation none
  done
  decode $clean_graph data/cd-memlin-cpm exp/tri_clean/decode_mate --compensation none --rotations exp/cd-memlin-cpm
fi

if stage 8 "features cleaned by VTS, into the clean baseline"; then
  enhance exp/tri_clean data/vts data/test_*
  decode $clean_graph data/vts exp/tri_clean/decode_enhanced --compensation none
fi

if stage 9 "joint speaker and noise adaptation"; then
  if wanted nat_multi/speaker; then decode $multi_graph data exp/nat_multi/decode_speaker --adapt speaker; fi
  nat/train_nat.sh "${jobs[@]}" "${nat[@]}" --adapt speaker data/train_multi data/lang exp/tri_multi exp/nat_sat
  decode $multi_graph data exp/nat_sat/decode_speaker --adapt speaker
fi

if stage 10 "discriminative noise adaptive training"; then
  nat/train_nat_mmi.sh "${jobs[@]}" "${mmi[@]}" data/train_multi data/lang exp/nat_multi exp/nat_mmi
  decode $multi_graph data exp/nat_mmi/decode "${mmi_decoding[@]}"
  if wanted alone; then decode $multi_graph data exp/nat_mmi/decode_alone --per-speaker false "${mmi_decoding[@]}"; fi
  nat/train_nat_mmi.sh "${jobs[@]}" "${mmi[@]}" data/train_multi data/lang exp/nat_sat exp/nat_sat_mmi
  for unit in utterance speaker; do
    wanted nat_sat_mmi/$unit || continue
    decode $multi_graph data exp/nat_sat_mmi/decode_$unit --adapt $unit "${mmi_decoding[@]}"
  done
fi

if kaldi_stage 11 "features cleaned by VTS, into Kaldi's LDA+MLLT and SAT"; then
  enhance exp/nat_multi data/vts_nat data/train_multi data/test_*
  kaldi=(--cmd "${train_cmd:-run.pl}")
  if $quick; then kaldi+=(--num-iters 3 --max-iter-inc 2); fi
  kaldi+=("$leaves" "$gaussians" data/vts_nat/train_multi data/lang)
  steps/train_lda_mllt.sh "${kaldi[@]}" exp/nat_multi exp/vts_lda
  steps/train_sat.sh "${kaldi[@]}" exp/vts_lda exp/vts_sat
  for system in vts_lda vts_sat; do utils/mkgraph.sh "$graph_lang" exp/$system exp/$system/graph; done
  kaldi_decode steps/decode.sh exp/vts_lda/graph data/vts_nat exp/vts_lda/decode
  kaldi_decode steps/decode_fmllr.sh exp/vts_sat/graph data/vts_nat exp/vts_sat/decode
fi
