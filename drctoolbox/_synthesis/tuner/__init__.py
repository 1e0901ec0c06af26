"""The tuner: a local search for controllers of a given order or structure, under demands and over several plants."""
