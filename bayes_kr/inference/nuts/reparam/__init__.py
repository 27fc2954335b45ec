"""Transforms under which a posterior is close to a standard normal, so that NUTS is fast."""
