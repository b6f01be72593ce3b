"""What a speaker's utterances share: a transform of the model, and a channel."""

from kaldinat.aliases import old_names

__getattr__ = old_names(__name__)
