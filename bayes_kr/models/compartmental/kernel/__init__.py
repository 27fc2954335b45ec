"""Generated and compiled code for compartment models."""
