#!/usr/bin/env bash
# Decoding with a compensated GMM and an fMLLR transform for each speaker: the twin of steps/decode_fmllr.sh.
#
# Usage: nat/decode_fmllr_nat.sh [options] <graph-dir> <data> <decode-dir>
#
# Takes the options of steps/decode_fmllr.sh and of `kaldinat decode --help`. The model is the one above <decode-dir>.
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

names="nj cmd acwt beam lattice-beam max-active skip-scoring scoring-opts first-beam first-max-active"
start "$names alignment-model adapt-model final-model silence-weight fmllr-update-type" "$@"
[ ${#arguments[@]} -eq 3 ] || usage 1
fall_back_unless_nat "$(dirname "${arguments[2]}")/final.mdl"
ignore stage num-threads parallel-opts max-fmllr-jobs si-dir
take final-model
[ -z "$value" ] || options=("--model=$value" "--adapt-model=$(dirname "${arguments[2]}")/final.mdl" "${options[@]}")
exec kaldinat decode --fmllr=true --acwt=0.083333 "${options[@]}" "${arguments[@]}"
