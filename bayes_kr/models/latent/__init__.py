"""The unobserved epidemic: random walks, covariates, and what all dynamics share."""
