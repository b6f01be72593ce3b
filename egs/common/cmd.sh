# shellcheck shell=bash
# Empty: local processes. For a cluster, name one of Kaldi's launchers, such as "slurm.pl --mem 2G".
export train_cmd=${train_cmd:-}
export decode_cmd=${decode_cmd:-}
