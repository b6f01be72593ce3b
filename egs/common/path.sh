# shellcheck shell=bash source=/dev/null
# kaldinat must be on PATH. Kaldi's programs are taken from KALDI_ROOT if it is built, and from PATH otherwise.
export LC_ALL=C
if [ -n "${KALDI_ROOT:-}" ]; then
  if [ -f "$KALDI_ROOT/tools/env.sh" ]; then . "$KALDI_ROOT/tools/env.sh"; fi
  PATH=$KALDI_ROOT/egs/wsj/s5/utils:$KALDI_ROOT/tools/openfst/bin:$PATH
  if [ -f "$KALDI_ROOT/tools/config/common_path.sh" ]; then . "$KALDI_ROOT/tools/config/common_path.sh"; fi
fi
