"""The AMR and GSM telephone codecs, and features read from their bits."""
