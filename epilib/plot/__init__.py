"""A figure of each result."""
