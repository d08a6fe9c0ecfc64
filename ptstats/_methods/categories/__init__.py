"""Methods for an outcome with several categories, other than regression."""
