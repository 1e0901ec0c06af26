"""Models with named blocks in them, uncertain or tunable."""
