"""Building, storing and opening synthetic populations."""
