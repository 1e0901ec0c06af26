"""The descent on a controller's parameters, for the designs that have no exact solution."""
