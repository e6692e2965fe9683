"""Typed grammars: lists of phrases and JSGF, from their text to what the search needs."""
