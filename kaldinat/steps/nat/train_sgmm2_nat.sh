#!/usr/bin/env bash
# Noise adaptive training of an SGMM system: the twin of steps/train_sgmm2.sh.
#
# Usage: nat/train_sgmm2_nat.sh [options] <data> <lang> <sgmm-dir> <exp>
#    or: nat/train_sgmm2_nat.sh [options] <num-leaves> <num-substates> <data> <lang> <ali-dir> <ubm> <exp>
#
# The first form goes on from the SGMM of <sgmm-dir>, with the options of `kaldinat train-sgmm2-nat --help`.
# The second first runs the recipe's steps/train_sgmm2.sh into <exp>/plain, with its options and no speaker vectors.
# There --num-iters and --realign-iters are the plain model's; for NAT's, write --nat-opts "--num-iters=8".
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

plain_only="num-iters num-iters-alimdl realign-iters max-iter-inc spkvec-iters increase-iters rand-prune phn-dim"
plain_only+=" spk-dim spk-dep-weights power self-weight leaves-per-group update-m-iter context-opts"
shared="cmd beam retry-beam scale-opts"
start "$plain_only $shared stage" "$@"
take stage
stage=${value:--6}

case ${#arguments[@]} in
  4) jobs_of "${arguments[2]}" ;;
  7)
    [ -x steps/train_sgmm2.sh ] || fail "This form needs Kaldi's steps/: link it, or start with kaldinat train-sgmm2"
    jobs_of "${arguments[4]}"
    exp=${arguments[6]}
    choose "$plain_only"
    given=("${chosen[@]}")
    choose "$shared"
    options+=("${chosen[@]}")
    plain=(--spk-dim 0 --spk-dep-weights false --stage "$stage")
    for option in "${given[@]}" "${chosen[@]}"; do plain+=("${option%%=*}" "${option#*=}"); done
    if ! [[ $stage =~ ^[1-9] && -f $exp/plain/final.mdl ]]; then
      rm -f "$exp/plain/final.mdl"
      steps/train_sgmm2.sh "${plain[@]}" "${arguments[@]:0:6}" "$exp/plain"
      stage=0
    fi
    arguments=("${arguments[@]:2:2}" "$exp/plain" "$exp")
    ;;
  *) usage 1 ;;
esac
[[ $stage != -* ]] || stage=0
unpack scale-opts
unpack nat-opts
exec kaldinat train-sgmm2-nat "${options[@]}" --stage="$stage" "${arguments[@]}"
