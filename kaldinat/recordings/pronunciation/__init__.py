"""Pronunciations for the words of transcripts: from a dictionary, guessed from one, or made without one."""
