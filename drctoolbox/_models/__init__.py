"""LTI models: their data, their algebra, and conversions between them."""
