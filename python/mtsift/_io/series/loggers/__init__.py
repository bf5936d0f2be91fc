"""A module for each logger's files."""
