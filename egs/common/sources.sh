# shellcheck shell=bash disable=SC2154
# Public sources that several recipes use. Each is downloaded unless run.sh was given a copy.

# from_github <variable> <repository> <commit> [<path>...]: sets the variable to the download, if it is empty.
from_github() {
  if [ -n "${!1}" ]; then return; fi
  common/download.sh "https://github.com/$2" "$3" "downloads/$1" "${@:4}"
  printf -v "$1" %s "downloads/$1"
}

get_cmudict() {
  from_github cmudict cmusphinx/cmudict 0f8072f814306c5ee4fbf992ed853601b12c01f9
}

# make_noises <folder>
make_noises() {
  from_github an4 cmusphinx/an4 b567d132f43304e70a2b2eca6077f22255311812
  from_github blanket rafaelmardojai/blanket 8b1c27aedde1d6ad8053ce5ad351a2924bcdb766
  python3 -m common.make_noises "$an4" "$blanket" "$1"
}

# make_rooms: into data/rooms/train and data/rooms/test.
make_rooms() {
  local responses
  mapfile -t responses < <(cut -f 2 common/rooms.tsv)
  from_github rooms itsmusician/IR-Library 07cbb6f8779a4a448d02355c355f0cef8916b78d License.md "${responses[@]}"
  python3 -m common.make_rooms common/rooms.tsv "$rooms" data/rooms
}

# Sets `plan` to a path that holds in the work folder.
choose_plan() {
  if [ -z "$plan" ]; then
    plan=conf/plan.tsv
  else
    [ -f "$plan" ] || fail "--plan $plan is not a file; check the name"
    plan=$(cd "$(dirname "$plan")" && pwd)/${plan##*/}
  fi
}
