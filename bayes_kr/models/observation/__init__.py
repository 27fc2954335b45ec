"""From the latent epidemic to data: delays, reporting and surveys."""
