# shellcheck shell=bash
# For a cluster, name another of Kaldi's launchers, such as "slurm.pl --mem 2G".
export train_cmd=${train_cmd:-run.pl}
export decode_cmd=${decode_cmd:-run.pl}
