"""The commuter model of Suh et al. (2024), which has kernels of its own."""
