"""A model as data, before it meets any observations: building, printing and storing it."""
