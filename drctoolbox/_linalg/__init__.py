"""Linear algebra on arrays. Nothing here knows about models."""
