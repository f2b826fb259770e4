"""One class for each phase of the law."""
