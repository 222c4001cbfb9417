"""Reading case counts from the files that people really have."""
