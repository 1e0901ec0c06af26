"""The pipeline for the best controller of any order, above a folder for each kind of disturbance."""
