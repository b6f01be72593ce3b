# shellcheck shell=bash source=/dev/null
# kaldinat must be on PATH. On a cluster, set KALDI_ROOT here.
export KALDI_ROOT=${KALDI_ROOT:?set it to the folder of your Kaldi} LC_ALL=C
if [ -f "$KALDI_ROOT/tools/env.sh" ]; then . "$KALDI_ROOT/tools/env.sh"; fi
PATH=$KALDI_ROOT/egs/wsj/s5/utils:$KALDI_ROOT/tools/openfst/bin:$PATH
. "$KALDI_ROOT/tools/config/common_path.sh"
