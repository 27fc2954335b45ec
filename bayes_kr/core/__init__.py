"""The contract between models and methods, and the types that both sides use."""
