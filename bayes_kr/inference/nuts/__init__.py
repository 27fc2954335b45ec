"""The No-U-Turn sampler: the search for modes, the reparameterisation, chains and checks."""
