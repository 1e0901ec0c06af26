"""The kinds of ambiguity set, a file for each. `kind` says what one must provide."""
