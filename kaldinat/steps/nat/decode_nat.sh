#!/usr/bin/env bash
# Decoding with a compensated GMM or SGMM: the twin of steps/decode.sh and steps/decode_sgmm2.sh.
#
# Usage: nat/decode_nat.sh [options] <graph-dir> <data> <decode-dir>
#
# Takes the options of steps/decode.sh and of `kaldinat decode --help`. The model is the one above <decode-dir>.
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

start "nj cmd iter model acwt beam lattice-beam max-active skip-scoring scoring-opts decode-extra-opts" "$@"
[ ${#arguments[@]} -eq 3 ] || usage 1
fall_back_unless_nat "$(dirname "${arguments[2]}")/final.mdl"
unpack decode-extra-opts
take acoustic-scale
[ -z "$value" ] || options+=("--acwt=$value")
take use-fmllr
[ "${value:-false}" = false ] || fail "An SGMM cannot be adapted by fMLLR here: remove --use-fmllr"
ignore stage num-threads parallel-opts word-symbol-table gselect first-pass-gselect vecs-beam fmllr-iters fmllr-min-count
take iter
[ -z "$value" ] || options=("--model=$(dirname "${arguments[2]}")/$value.mdl" "${options[@]}")
exec kaldinat decode "${options[@]}" "${arguments[@]}"
