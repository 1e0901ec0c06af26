"""Controller design: the Riccati core, the LMIs, and the pipeline that verifies their results."""
