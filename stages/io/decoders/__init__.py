"""Recognising a recording's file format, and decoding it to samples."""
