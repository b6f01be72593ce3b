#!/usr/bin/env bash
# Puts cleaned MFCCs after a network's features, as its second input.
#
# Usage: nat/append_cleaned_feats.sh [options] <nat-dir> <data> <hires-data> <out-data>
#
# <data> has the features of the GMM system, and <hires-data> those of the network, for the same utterances.
# Run it on the training and the test sets. Takes the options of `kaldinat enhance --help`.
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

start "nj cmd compress" "$@"
[ ${#arguments[@]} -eq 4 ] || usage 1
exec kaldinat enhance --append-to="${arguments[2]}" "${options[@]}" "${arguments[@]:0:2}" "${arguments[3]}"
