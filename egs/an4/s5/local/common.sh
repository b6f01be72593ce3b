# shellcheck shell=bash disable=SC2154
# Functions for the AN4 and Aurora 4 recipes. They read the settings of run.sh and cmd.sh.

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
  for name in conf local cmd.sh path.sh; do
    [ -e $name ] || ln -sfn "$1/$name" $name
  done
  # shellcheck source=/dev/null
  . ./cmd.sh && . ./path.sh
  command -v kaldinat >/dev/null || fail "kaldinat is not on PATH; activate the environment that holds it"
  kaldinat add-to-recipe
  for name in ${KALDI_ROOT:+steps utils}; do
    [ -e "$name" ] || ln -sfn "$KALDI_ROOT/egs/wsj/s5/$name" "$name"
  done
  if [ "$stage" -eq 0 ]; then rm -f exp/decoded; fi
}

# stage <number> <title>: succeeds if the stage is to be run.
stage() {
  [ "$stage" -le "$1" ] && [ "$1" -le "$stop_stage" ] && printf '\n== Stage %s: %s (at %s s)\n' "$1" "$2" $SECONDS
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
  for set in "$2"/test_*; do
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

# Writes RESULTS and report.html from all that has been decoded. Set E, where there is one, stays out of the average.
write_results() {
  local folder folders=() apart=
  [ -f exp/decoded ] || return 0
  while read -r folder; do
    if [ -f "$folder/hyp.txt" ]; then folders+=("$folder"); fi
  done <exp/decoded
  if [ -d data/test_E ]; then apart=test_E; fi
  kaldinat report --html report.html --apart "$apart" "${folders[@]}" >exp/results
  cat data/origin exp/results | tee RESULTS
}
