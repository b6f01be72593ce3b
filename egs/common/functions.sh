# shellcheck shell=bash disable=SC2154,SC2034
# Functions for every recipe. They read the settings of run.sh and cmd.sh.

# What a run.sh may change.
apart=()            # test sets to leave out of the average
set_order=          # the test sets in the order of the table; by default that of the alphabet
left_out=           # stages and systems of methods.sh that are not run
mmi_word_loop=false # MMI's competing paths come from the decoding graph, and not from a unigram of the transcripts
graph_lang=data/lang
decode_options=() nat=() mmi=() mmi_decoding=()
# For kaldi_baselines.sh.
declare -A kaldi_norms=([alone]="cmn cmvn" [speaker]=cmvn)
kaldi_scales="0.1 0.025" kaldi_training=() kaldi_lattices=() kaldi_decoding=(--acwt 0.1 --lattice-beam 4)

fail() {
  echo "$0: $*" >&2
  exit 1
}

# parse_options <names> <command line>...: --some-name VALUE sets the variable some_name.
parse_options() {
  local names=$1 name
  shift
  while [ $# -gt 0 ]; do
    if [[ $1 == --*=* ]]; then set -- "${1%%=*}" "${1#*=}" "${@:2}"; fi
    name=${1#--}
    name=${name//-/_}
    if [[ $1 != --* || " $names " != *" $name "* || $# -lt 2 ]]; then
      fail "cannot use $1; give --name VALUE for the names at the top of run.sh: ${names//_/-}"
    fi
    if [[ ${!name} =~ ^(true|false)$ && ! $2 =~ ^(true|false)$ ]]; then fail "$1 takes true or false, not $2"; fi
    if [[ ${!name} =~ ^[0-9]+$ && ! $2 =~ ^[0-9]+$ ]]; then fail "$1 takes a whole number, not $2"; fi
    printf -v "$name" %s "$2"
    shift 2
  done
}

# make_absolute <variable>...: for those that are set, each to a folder.
make_absolute() {
  local name
  for name; do
    if [ -n "${!name}" ]; then
      [ -d "${!name}" ] || fail "--${name//_/-} ${!name} is not a folder; check the name"
      printf -v "$name" %s "$(cd "${!name}" && pwd)"
    fi
  done
}

# enter_work_folder <recipe> <folder>: makes it a recipe folder, with Kaldi's steps/ and utils/ if there is a Kaldi.
enter_work_folder() {
  local name
  mkdir -p "${2:-$1}/exp"
  cd "${2:-$1}" || exit
  for name in local common; do # these must be of the same version as run.sh
    if [ -L $name ] && [ ! $name -ef "$1/$name" ]; then rm $name; fi
  done
  for name in conf local common cmd.sh path.sh; do
    [ -e $name ] || ln -sfn "$1/$name" $name
  done
  # shellcheck source=/dev/null
  . ./cmd.sh && . ./path.sh
  command -v kaldinat >/dev/null || fail "kaldinat is not on PATH; activate the environment that holds it"
  kaldinat add-to-recipe
  for name in ${KALDI_ROOT:+steps utils}; do
    [ -d "$KALDI_ROOT/egs/wsj/s5/$name" ] || fail "KALDI_ROOT has no egs/wsj/s5/$name; name a checkout of Kaldi, or unset it"
    [ -e "$name" ] || ln -sfn "$KALDI_ROOT/egs/wsj/s5/$name" "$name"
  done
  if [ "$stage" -eq 0 ]; then rm -f exp/decoded; fi
}

# wanted <stage-or-system>
wanted() {
  [[ " $left_out " != *" $1 "* ]]
}

# stage <number> <title>: succeeds if the stage is to be run.
stage() {
  [ "$stage" -le "$1" ] && [ "$1" -le "$stop_stage" ] && wanted "$1" &&
    printf '\n== Stage %s: %s (at %s s)\n' "$1" "$2" $SECONDS
}

has_kaldi() {
  [ -n "${KALDI_ROOT:-}" ] && command -v gmm-est >/dev/null
}

# kaldi_stage <number> <title>: the same for a stage that needs Kaldi.
kaldi_stage() {
  stage "$@" || return
  has_kaldi && return
  echo "Left out: it needs Kaldi's programs on PATH or built, and KALDI_ROOT set to a checkout for steps/ and utils/."
  return 1
}

# test_sets <data-root>
test_sets() {
  local name
  for name in $set_order; do
    if [ -d "$1/$name" ]; then echo "$1/$name"; fi
  done
  for name in "$1"/test_*; do
    if [[ " $set_order " != *" ${name##*/} "* ]]; then echo "$name"; fi
  done
}

# take_sets <data-root> <n> <m> <pattern>: into data/, every nth training speaker and every mth of the matching test sets.
take_sets() {
  local set
  for set in train_clean train_multi; do common/copy_data.sh "$2" "$1/$set" data/$set; done
  rm -f data/train_multi/utt2env # its conditions are many and small, so stereo training clusters its own
  for set in "$1"/$4; do common/copy_data.sh "$3" "$set" "data/${set##*/}"; done
}

# write_origin <text>: the first line of RESULTS.
write_origin() {
  local note=
  if $quick; then note=", cut down by --quick: these figures say nothing about the methods"; fi
  echo "# $1$note." >data/origin
}

make_features() {
  local set
  for set in data/train_{clean,multi} data/test_*; do kaldinat make-mfcc --nj "$nj" --cmd "$train_cmd" "$set"; done
}

# train_triphones <style> <alignments> [options]: exp/tri_<style> and its graph.
train_triphones() {
  kaldinat train-deltas "${@:3}" "$leaves" "$gaussians" "data/train_$1" data/lang "$2" "exp/tri_$1"
  kaldinat make-graph data/lang "exp/tri_$1" "exp/tri_$1/graph"
}

# copy_folder <from> <to>: a writable copy, without the files that utils/mkgraph.sh caches.
copy_folder() {
  if [ "$1" -ef "$2" ]; then return; fi
  [ -d "$1" ] || fail "$1 is not a folder; check the options that name the inputs"
  rm -rf "$2"
  cp -RL "$1" "$2"
  chmod -R u+w "$2"
  rm -rf "$2/tmp"
}

# kaldi_jobs <data>: Kaldi's steps need a number of jobs, and no more than there are speakers.
kaldi_jobs() {
  local speakers jobs=$nj
  speakers=$(wc -l <"$1/spk2utt")
  if [ "$jobs" -eq 0 ]; then jobs=$(getconf _NPROCESSORS_ONLN); fi
  echo $((jobs < speakers ? jobs : speakers))
}

# decode <graph> <data-root> <prefix> [options]: decodes each <data-root>/test_X into <prefix>_test_X.
decode() {
  local set
  for set in $(test_sets "$2"); do
    nat/decode_nat.sh --nj "$nj" --cmd "$decode_cmd" "${decode_options[@]}" "${@:4}" "$1" "$set" "$3_${set##*/}"
    echo "$3_${set##*/}" >>exp/decoded
  done
}

# kaldi_decode <step> <graph> <data-root> <prefix>: the same with one of Kaldi's steps, at a fixed lm_weight.
kaldi_decode() {
  local set folder skip_scoring=true
  if [ -x local/score.sh ]; then skip_scoring=false; fi
  for set in "$3"/test_*; do
    folder=$4_${set##*/}
    "$1" --nj "$(kaldi_jobs "$set")" --cmd "${decode_cmd:-run.pl}" --skip-scoring $skip_scoring \
      "${decode_options[@]}" "$2" "$set" "$folder"
    gunzip -c "$folder"/lat.*.gz |
      lattice-best-path --lm-scale="$lm_weight" ark:- ark,t:- 2>"$folder/log/best_path.log" |
      utils/int2sym.pl -f 2- "$2/words.txt" >"$folder/hyp.txt"
    ln -sfn "$PWD/$set" "$folder/data"
    echo "$folder" >>exp/decoded
  done
}

# enhance <exp> <data-root> <data>...: writes cleaned copies under the same names in <data-root>.
enhance() {
  local set
  for set in "${@:3}"; do
    kaldinat enhance --nj "$nj" --cmd "$train_cmd" "$1" "$set" "$2/${set##*/}"
  done
}

# Writes RESULTS and report.html from all that has been decoded. Kaldi's weights follow the table.
write_results() {
  local folder folders=() name present=() weight penalty
  [ -f exp/decoded ] || return 0
  while read -r folder; do
    if [ -f "$folder/hyp.txt" ]; then folders+=("$folder"); fi
  done <exp/decoded
  for name in "${apart[@]}"; do
    if [ -d "data/$name" ]; then present+=("$name"); fi
  done
  cp data/origin exp/results
  kaldinat report --html report.html --apart "$(IFS=, && echo "${present[*]}")" "${folders[@]}" >>exp/results
  for folder in exp/kaldi_*; do
    [ -f "$folder/best" ] || continue
    read -r _ weight penalty <"$folder/best"
    echo "# ${folder#exp/}: language-model weight $weight, word penalty $penalty." >>exp/results
  done
  mv exp/results RESULTS
  cat RESULTS
}
