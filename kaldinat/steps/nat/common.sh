# shellcheck shell=bash
# Sourced by the steps beside it. Turns a command line in the style of Kaldi's steps into options of kaldinat.

options=()   # each as --name=value
arguments=() # the rest
fallback=()  # see `fall_back_unless_nat`
chosen=()    # see `choose`
value=       # see `take`

fail() {
  echo "ERROR ($0) $*" >&2
  exit 1
}

# usage <0|1>: prints the comment at the top of the step, on stdout or as an error, and exits with that status.
usage() {
  sed -n '1d; /^#/!q; s/^# \{0,1\}//p' "$0" >&$(($1 + 1))
  [ "$1" -eq 0 ] || fail "Got ${#arguments[@]} arguments: see the usage above"
  exit 0
}

# read_config <file> <names>: a Kaldi step's config is shell, and may hold variables that are meant for other steps.
read_config() {
  local name variable settings setting
  [ -r "$1" ] || fail "Cannot read --config $1: check the name"
  if grep -q '^[[:space:]]*--' "$1"; then
    options+=("--config=$1")
    return
  fi
  settings=$(
    for name in $2; do unset "${name//-/_}"; done
    # shellcheck source=/dev/null
    . "$1" >&2 || exit
    for name in $2; do
      variable=${name//-/_}
      if [ -n "${!variable+set}" ]; then echo "--$name=${!variable}"; fi
    done
  ) || fail "Cannot run --config $1: correct it"
  while IFS= read -r setting; do
    if [ -n "$setting" ]; then options+=("$setting"); fi
  done <<<"$settings"
}

# start <names of the Kaldi step's options> <command line>...
start() {
  local names=$1 given=() name
  shift
  if [ "$1" = --fallback ]; then
    fallback=("${@:2}")
    shift 2
  fi
  echo "$0 $*"
  # shellcheck source=/dev/null
  if [ -f ./path.sh ]; then . ./path.sh || true; fi # its last line may be a test that fails
  while [ $# -gt 0 ]; do
    case $1 in
      --help | -h) usage 0 ;;
      --*=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;;
      --*)
        [ $# -ge 2 ] || fail "$1 needs a value: write $1 VALUE"
        name=${1//_/-}
        if [ "$name" = --config ]; then read_config "$2" "$names"; else given+=("$name=$2"); fi
        shift 2
        ;;
      *)
        arguments+=("$1")
        shift
        ;;
    esac
  done
  options+=("${given[@]}") # after the config's, which they override
  command -v kaldinat >/dev/null || fail "kaldinat is not on PATH: add the folder that holds it in path.sh"
}

# fall_back_unless_nat <model>: with `--fallback steps/<step>.sh` as its first option, a twin leaves any other model to
# that step. A converted recipe needs this, as only a run shows which model a call gets.
fall_back_unless_nat() {
  if [ ${#fallback[@]} -eq 0 ] || [ -f "$(dirname "$1")/nat.json" ] || grep -qsF '<PseudoCleanGmms>' "$1"; then return; fi
  echo "LOG ($0) $1 is no NAT model, so ${fallback[0]} takes it" >&2
  exec "${fallback[@]}"
}

# run_rewritten <Kaldi's step> <pattern> <replacement> <command line>...: runs the recipe's own copy of a step, with
# another command in the place of the one that scores audio. The pattern and the replacement are sed's.
run_rewritten() {
  local text
  [ -f "$1" ] || fail "$1 is missing: run this in a recipe that links Kaldi's steps/"
  text=$(sed -E "s#^([[:space:]]*)$2#\\1$3#" "$1")
  [ "$text" != "$(cat "$1")" ] || fail "$1 does not decode as expected: run it itself, without compensation"
  if [ ${#fallback[@]} -gt 0 ]; then set -- "${@:1:3}" "${@:6}"; fi
  exec bash -c "$text" "$1" "${@:4}"
}

# decode_segments <Kaldi's step> <command line>...: for the steps that decode with a graph for each utterance.
decode_segments() {
  # shellcheck disable=SC2016 # the step expands it
  local decode='nat/decode_nat.sh --model $srcdir/final.mdl --acwt 0.083333'
  run_rewritten "$1" 'steps/cleanup/decode_(fmllr_)?segmentation\.sh' "$decode" "${@:2}"
}

# choose <names>: moves these options from `options` to `chosen`.
choose() {
  local option name rest=()
  chosen=()
  for option in "${options[@]}"; do
    name=${option%%=*}
    if [[ " $* " == *" ${name#--} "* ]]; then chosen+=("$option"); else rest+=("$option"); fi
  done
  options=("${rest[@]}")
}

# take <name>: removes the option, and leaves its last value, or nothing, in `value`.
take() {
  local option
  choose "$1"
  value=
  for option in "${chosen[@]}"; do value=${option#*=}; done
}

# unpack <name>: replaces an option such as --scale-opts by the options that it holds.
unpack() {
  local words
  take "$1"
  read -ra words <<<"$value"
  options+=("${words[@]}")
}

# ignore <names>: drops options that change how a Kaldi step works, but not what it gives.
ignore() {
  choose "$@"
  if [ ${#chosen[@]} -gt 0 ]; then echo "LOG ($0) Not needed here: ${chosen[*]}" >&2; fi
}

# jobs_of <ali-dir>: as in Kaldi, training has as many jobs as its alignments, unless --nj is given.
jobs_of() {
  if [ -f "$1/num_jobs" ]; then options=("--nj=$(tr -cd 0-9 <"$1/num_jobs")" "${options[@]}"); fi
}

# refuse <names>: options of a Kaldi step that would change its result, and have no counterpart.
refuse() {
  local name
  for name; do
    take "$name"
    [ -z "$value" ] || fail "--$name is not supported: remove it, or use Kaldi's step"
  done
}

# train_stage <step> <names of its own options> <command line>...: a Kaldi step that builds a tree.
train_stage() {
  local step=$1 names="cmd stage num-iters realign-iters max-iter-inc power beam retry-beam careful boost-silence"
  start "$names scale-opts context-opts cluster-thresh train-tree $2" "${@:3}"
  [ ${#arguments[@]} -eq 6 ] || usage 1
  unpack scale-opts
  unpack context-opts
  take norm-vars
  [ "${value:-false}" = false ] || fail "Variance normalisation cannot be compensated: remove --norm-vars"
  ignore randprune exit-stage
  refuse tree-stats-opts cluster-phones-opts compile-questions-opts
  take stage
  [[ $value == -* ]] || options+=("--stage=${value:-0}")
  jobs_of "${arguments[4]}"
  exec kaldinat "$step" --ordinary-model=true "${options[@]}" "${arguments[@]}"
}
