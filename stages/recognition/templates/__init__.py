"""Recognisers that match a whole word against stored examples."""
