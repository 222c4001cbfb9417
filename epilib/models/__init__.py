"""What a model is, and how one is read from a file."""
