"""The steps of a recipe, a file for each. The table of options gives their order."""
