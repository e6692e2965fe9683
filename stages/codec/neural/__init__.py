"""Neural speech codecs."""
