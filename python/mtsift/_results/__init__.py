"""Transfer functions, and measures of them."""
