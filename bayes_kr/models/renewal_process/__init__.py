"""Models in which a generation interval takes the place of compartments."""
