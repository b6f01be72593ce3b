#!/usr/bin/env bash
# Noise adaptive training of a GMM system: the twin of steps/train_deltas.sh.
#
# Usage: nat/train_nat.sh [options] <data> <lang> <ali-dir> <exp>
#    or: nat/train_nat.sh [options] <num-leaves> <tot-gauss> <data> <lang> <ali-dir> <exp>
#
# The first form goes on from the model and tree of <ali-dir>, with the options of `kaldinat train-nat --help`.
# The second first builds a tree and a plain model in <exp>/plain, with the options of steps/train_deltas.sh.
# There --num-iters and --realign-iters are the plain model's; for NAT's, write --nat-opts "--num-iters=6".
# Given neither, the plain model gets 27 iterations and NAT 8.
set -e
# shellcheck source=kaldinat/steps/nat/common.sh
. "$(dirname "$0")/common.sh"

plain_only="num-iters realign-iters max-iter-inc cmvn-opts delta-opts context-width central-position"
plain_only+=" cluster-thresh"
shared="nj cmd power beam retry-beam careful boost-silence acoustic-scale transition-scale self-loop-scale"
start "$plain_only $shared stage scale-opts context-opts norm-vars" "$@"
unpack scale-opts
take norm-vars
[ "${value:-false}" = false ] || fail "Variance normalisation cannot be compensated: remove --norm-vars"
take stage
stage=${value:-0}
[[ $stage != -* ]] || stage=0

case ${#arguments[@]} in
  4) jobs_of "${arguments[2]}" ;;
  6)
    jobs_of "${arguments[4]}"
    exp=${arguments[5]}
    unpack context-opts
    choose "$plain_only"
    plain=("${chosen[@]}")
    if [[ " ${plain[*]} ${options[*]}" != *\ --@(num-iters|nat-opts)* ]]; then # of Kaldi's 35, NAT takes the last 8
      plain+=(--num-iters=27)
      options+=(--num-iters=8 --realign-iters=3)
    fi
    choose "$shared"
    options+=("${chosen[@]}")
    # Once NAT has begun, a plain system of the same inputs is kept. Until then, --stage is the plain system's.
    if [[ -d $exp/work || ($stage != 0 && -f $exp/plain/final.mdl && ! -d $exp/plain/work) ]]; then
      plain_stage=999999
    else
      plain_stage=$stage stage=0
    fi
    kaldinat train-deltas "${plain[@]}" "${chosen[@]}" --stage="$plain_stage" "${arguments[@]:0:5}" "$exp/plain"
    arguments=("${arguments[@]:2:2}" "$exp/plain" "$exp")
    ;;
  *) usage 1 ;;
esac
unpack nat-opts
exec kaldinat train-nat --ordinary-model=true "${options[@]}" --stage="$stage" "${arguments[@]}"
