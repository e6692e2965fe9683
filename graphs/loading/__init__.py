"""Reading and checking graph files and model files."""
