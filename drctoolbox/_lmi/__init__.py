"""The paper's LMIs, a function per theorem, with their coordinates, regions and solver."""
