"""Reading manifests: lists of recordings with their transcripts."""
