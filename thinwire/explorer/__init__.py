"""`thinwire explore`: a local page that shows what graphs make of a clip."""
