"""Transfer functions in files, with a module for each format."""
