"""Print the words of recordings, in any common format and of any length.

Usage: kaldinat transcribe [options] <model-dir> <audio>...
 e.g.: kaldinat transcribe exp/nat interview.mp3 more_recordings/

The graph is found in the model's directory. Each line has a file's name, a tab and its words.
"""

from dataclasses import replace

from kaldinat.cli.parser import CommandLine
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.model import trained_options
from kaldinat.recordings.pretrained import ModelOptions, PretrainedModel
from kaldinat.recordings.transcriber import TranscribeOptions
from kaldinat.steps.recognise.transcribe import PrintOptions, transcribe


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, (2, None), PrintOptions, ModelOptions, TranscribeOptions, CompensationOptions)
    path, *audio = line.paths()
    has_times = line[PrintOptions].output_format != "text"
    options = replace(line[ModelOptions], refine_boundaries=line[ModelOptions].refine_boundaries and has_times)
    model = PretrainedModel(path, options, line.over(trained_options(path)))
    for text in transcribe(model, audio, line[TranscribeOptions], line[PrintOptions]):
        print(text, end="", flush=True)
