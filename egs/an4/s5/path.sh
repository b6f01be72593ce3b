# shellcheck shell=bash
# kaldinat must be on PATH. Kaldi is used if KALDI_ROOT is set; on a cluster, set it here.
export LC_ALL=C
if [ -n "${KALDI_ROOT:-}" ]; then
  PATH=$KALDI_ROOT/egs/wsj/s5/utils:$KALDI_ROOT/tools/openfst/bin:$PATH
  # shellcheck source=/dev/null
  . "$KALDI_ROOT/tools/config/common_path.sh"
fi
