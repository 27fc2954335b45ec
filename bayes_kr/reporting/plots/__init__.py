"""The style of the plots, and the charts that are drawn from tables."""
