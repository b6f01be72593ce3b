#!/usr/bin/env bash
# Stands in for gmm-latgen-faster in one job of nat/find_bad_utts_nat.sh: it reads graphs, and writes lattices.
#
# Usage: nat/latgen_nat.sh [options] <data> <dir> <model> ark:- <features> ark:-
#
# Compensation needs the cepstra of <data>, so <features> is not read. <dir> gets a temporary folder.
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

[ "$1" != --help ] || usage 0
start "" "$@" >&2 # stdout is for the lattices
[ ${#arguments[@]} -eq 6 ] || usage 1
work=$(mktemp -d "${arguments[1]}/latgen.XXXXXX")
trap 'rm -rf "$work"' EXIT
take word-symbol-table
cp "$value" "$work/words.txt"
cp -r "$(dirname "$value")/phones" "$work"
fstcopy ark:- "ark,scp:$work/graphs.ark,$work/HCLG.fsts.scp"
take acoustic-scale
kaldinat decode --nj=1 --skip-scoring=true --allow-partial=false --acwt="$value" "${options[@]}" \
  "$work" "${arguments[0]}" "$work/decode" >&2
gunzip -c "$work/decode/lat.1.gz"
