"""Many runs at once, and what is read from them: basins and global sensitivity."""
