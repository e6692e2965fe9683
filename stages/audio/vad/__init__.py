"""Voice activity detection: finding the utterances in a stream of audio."""
