"""Models with delays: their one representation and its algebra, and below that their analysis."""
