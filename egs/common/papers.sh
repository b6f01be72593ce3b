# shellcheck shell=bash disable=SC2154
# The main table of each paper, as published and by our defaults. Each recipe's local/run_papers.sh sets `recipe` and
# `work`. The recipe has made data/{lang,train_clean,train_multi,test_[A-D]} and exp/tri_{clean,multi}.

papers="kalinli li lu buera departures"
nj=0        # jobs; 0 is one per core
quick=false # as for the recipe
afe=        # a folder with train_clean, train_multi and test_[A-D] through ETSI's advanced front end
environments=data/source/train_multi/utt2env # the noise of each training utterance, for the matched models

# shellcheck source=egs/common/functions.sh
. "$recipe/common/functions.sh"
parse_options "papers nj work quick afe environments" "$@"
for paper in $papers; do
  [[ " kalinli li lu buera departures " == *" $paper "* ]] || fail "--papers takes kalinli, li, lu, buera and departures"
done
make_absolute afe
stage=1 enter_work_folder "$recipe" "$work" # stage 0 would forget the recipe's own results
# shellcheck source=egs/an4/s5/local/sizes.sh
. local/sizes.sh

for style in clean multi; do
  [ -d exp/tri_$style/graph ] || fail "exp/tri_$style/graph is missing: run stages 0 to 2 of the recipe first"
done
out=exp/papers
sets=(data/test_[A-D])
jobs=(--nj "$nj" --cmd "$train_cmd")
alphas="0 0.5 1 2.5 5" nat=() stereo=() matching=(--num-iters 4)
if $quick; then alphas="2.5" nat=(--num-iters 2) stereo=(--num-gaussians 8 --max-frames 5000) matching=(--num-iters 1); fi
mkdir -p $out

# row <name> <system> <graph> <data-root> [options]: decodes the test sets, for a row of the table in hand.
row() {
  local set
  for set in "${sets[@]##*/}"; do
    kaldinat decode --nj "$nj" --cmd "$decode_cmd" "${decode_options[@]}" --lattice-beam 0.1 --skip-scoring true \
      --model "$2/final.mdl" "${@:5}" "$3" "$4/$set" "$table/$1/decode_$set" >/dev/null
    rows+=("$table/$1/decode_$set")
  done
}

# triphone_row <name> <style> <system> [options]: for a system with the tree of exp/tri_<style>, on the MFCCs.
triphone_row() {
  row "$1" "$3" "exp/tri_$2/graph" data "${@:4}"
}

# plain_row <name> <style> <data-root> <alignments> [options]: for new triphones, without compensation.
plain_row() {
  local system=$out/$1_$2
  kaldinat train-deltas "${jobs[@]}" "${triphones[@]}" "${@:5}" "$leaves" "$gaussians" "$3/train_$2" data/lang "$4" "$system"
  kaldinat make-graph "$graph_lang" "$system" "$system/graph"
  row "$1" "$system" "$system/graph" "$3" --compensation none
}

# nat_row <name> <style> [options]: trains from exp/tri_<style>, and decodes as the model records.
nat_row() {
  kaldinat train-nat "${jobs[@]}" "${nat[@]}" "${@:3}" "data/train_$2" data/lang "exp/tri_$2" "$out/$1_$2"
  triphone_row "$1" "$2" "$out/$1_$2"
}

# begin_table <name> <title>
begin_table() {
  table=$out/$1 title=$2 rows=()
}

end_table() {
  { echo "# $title" && kaldinat report --html "$table/report.html" "${rows[@]}"; } >"$table/table.txt"
  tables+=("$table/table.txt")
}

# copy_features <data> <out-data>
copy_features() {
  mkdir -p "$2"
  cp -R "$1"/{feats.scp,text,utt2spk} "$2"
  if [ -d "$1/conf" ]; then cp -R "$1/conf" "$2"; fi
}

# noise_of <utt2env>: each utterance's noise, without its microphone.
noise_of() {
  sed 's/+.*//' "$1"
}

# in_noise <noise> <utt2env> <data> <out-data>: fails if no utterance is in that noise.
in_noise() {
  local file
  copy_features "$3" "$4"
  for file in feats.scp text utt2spk; do
    noise_of "$2" | awk -v noise="$1" 'NR == FNR { kept[$1] = $2 == noise; next } kept[$1]' - "$3/$file" >"$4/$file"
  done
  [ -s "$4/utt2spk" ]
}

# matched_row: each noise is decoded by a model that was trained on in that noise alone.
matched_row() {
  local noise set own
  for set in "${sets[@]##*/}"; do
    rm -rf "$table/matched/decode_$set"
    mkdir -p "$table/matched/decode_$set"
    ln -s "$PWD/data/$set" "$table/matched/decode_$set/data"
    rows+=("$table/matched/decode_$set")
  done
  for noise in $(noise_of "$environments" | awk '{ print $2 }' | sort -u); do
    own=$out/matched/$noise
    in_noise "$noise" "$environments" data/train_multi "$own/train" || continue
    kaldinat train-nat "${jobs[@]}" "${matching[@]}" --compensation none --remove-low-count-gaussians false \
      "$own/train" data/lang exp/tri_multi "$own/model"
    for set in "${sets[@]##*/}"; do
      in_noise "$noise" "data/$set/utt2env" "data/$set" "$own/$set" || continue
      kaldinat decode --nj "$nj" --cmd "$decode_cmd" "${decode_options[@]}" --lattice-beam 0.1 --skip-scoring true \
        --compensation none exp/tri_multi/graph "$own/$set" "$own/model/decode_$set" >/dev/null
      cat "$own/model/decode_$set/hyp.txt" >>"$table/matched/decode_$set/hyp.txt"
    done
  done
}

# stereo_row <name> <paper or none> <method> <rotations> [options]: cleaned features, into the clean triphones.
stereo_row() {
  local system=$out/$1 rotations=()
  kaldinat train-stereo "${stereo[@]}" --as-published "$2" --method "$3" --rotations "$4" "${@:5}" \
    data/train_clean data/train_multi "$system"
  enhance "$system" "$system/data" "${sets[@]}"
  if [ "$4" -gt 0 ]; then rotations=(--rotations "$system"); fi
  row "$1" exp/tri_clean exp/tri_clean/graph "$system/data" --compensation none "${rotations[@]}"
}

kalinli() {
  local set style
  for set in data/train_{clean,multi} "${sets[@]}"; do # the paper normalises each utterance alone
    copy_features "$set" "$out/alone/${set##*/}"
    awk '{ print $1, $1 }' "$set/utt2spk" >"$out/alone/${set##*/}/utt2spk"
  done
  for style in multi clean; do
    begin_table kalinli_$style "Kalinli et al., tables II and IV: trained on the $style set"
    triphone_row baseline $style exp/tri_$style --compensation none
    plain_row cmn $style $out/alone exp/tri_$style
    plain_row cmvn $style $out/alone exp/tri_$style --cmvn-opts=--norm-vars=true
    if [ -n "$afe" ]; then
      kaldinat train-mono "${jobs[@]}" "${mono[@]}" --cmvn-opts=--norm-means=false "$afe/train_$style" data/lang $out/afe_mono_$style
      plain_row afe $style "$afe" $out/afe_mono_$style --cmvn-opts=--norm-means=false
    fi
    triphone_row vts $style exp/tri_$style --as-published kalinli
    nat_row nat $style --as-published kalinli
    triphone_row nat_default_decoding $style $out/nat_$style --as-published none
    triphone_row vts_default $style exp/tri_$style
    nat_row nat_default $style
    if [ $style = multi ]; then
      triphone_row vts_4_steps $style exp/tri_$style --as-published kalinli --noise-iters 4
      triphone_row nat_4_steps $style $out/nat_$style --noise-iters 4
      nat_row ivn $style --as-published ivn
      nat_row jat $style --as-published jat
      nat_row jat_default $style --compensation jud
    fi
    end_table
  done
}

li() {
  local alpha
  begin_table li "Li et al., figure 2: the phase factor, with and without dynamic noise means"
  for alpha in $alphas; do
    triphone_row "alpha$alpha" clean exp/tri_clean --as-published li --alpha "$alpha"
    triphone_row "alpha${alpha}_static" clean exp/tri_clean --as-published li --alpha "$alpha" --dynamic-noise-means false
    triphone_row "alpha${alpha}_default" clean exp/tri_clean --alpha "$alpha"
  done
  end_table
}

lu() {
  local style from_multi=(data/train_multi data/lang "$out/sgmm_multi")
  begin_table lu "Lu et al., table 1: SGMMs"
  for style in clean multi; do
    kaldinat train-sgmm2 "${jobs[@]}" "${sgmm[@]}" data/train_$style data/lang exp/tri_$style $out/sgmm_$style
    triphone_row $style $style $out/sgmm_$style --compensation none
    triphone_row ${style}_jud $style $out/sgmm_$style --as-published lu
    triphone_row ${style}_jud_default $style $out/sgmm_$style
  done
  kaldinat train-sgmm2-nat "${jobs[@]}" "${nat[@]}" --as-published lu "${from_multi[@]}" $out/sgmm_nat
  kaldinat train-sgmm2-nat "${jobs[@]}" "${nat[@]}" --as-published lu --update-ubm false "${from_multi[@]}" $out/sgmm_old_ubm
  kaldinat train-sgmm2-nat "${jobs[@]}" "${nat[@]}" "${from_multi[@]}" $out/sgmm_nat_default
  triphone_row nat multi $out/sgmm_nat --compensation none
  triphone_row nat_jud multi $out/sgmm_nat
  triphone_row nat_jud_old_ubm multi $out/sgmm_old_ubm
  triphone_row nat_jud_default multi $out/sgmm_nat_default
  end_table
}

buera() {
  local paper suffix
  begin_table buera "Buera et al., tables II and III: cleaned features into the clean triphones"
  triphone_row clean clean exp/tri_clean --compensation none
  triphone_row multi multi exp/tri_multi --compensation none
  triphone_row mllr clean exp/tri_clean --compensation none --adapt speaker
  if [ -f "$environments" ]; then matched_row; fi
  for paper in buera none; do
    suffix=${paper/none/_default} suffix=${suffix#buera}
    stereo_row "splice$suffix" $paper splice 0
    stereo_row "memlin$suffix" $paper memlin 0
    stereo_row "pd-memlin$suffix" $paper pd-memlin 0 --ali-dir exp/tri_clean
    stereo_row "cd-memlin$suffix" $paper cd-memlin 0
    stereo_row "cpm$suffix" $paper cd-memlin-cpm 0
    stereo_row "mate1$suffix" $paper cd-memlin-cpm 1
    stereo_row "mate16$suffix" $paper cd-memlin-cpm 16
  done
  end_table
}

departures() {
  local own=(--safeguards none)
  begin_table departures "From Kalinli's VTS to ours, on the clean triphones: each row adds one departure"
  triphone_row published clean exp/tri_clean --as-published kalinli
  triphone_row one_joint_step clean exp/tri_clean "${own[@]}" --noise-init edges --noise-iters 1
  triphone_row ubm_start clean exp/tri_clean "${own[@]}" --noise-iters 1
  triphone_row two_steps clean exp/tri_clean "${own[@]}"
  triphone_row safeguards clean exp/tri_clean
  end_table
}

tables=()
for paper in $papers; do "$paper"; done
cat "${tables[@]}"
