"""The paper's LMIs, a file per theorem, with their coordinates, regions and solver."""
