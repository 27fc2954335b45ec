"""The commands that fit, analyse or fetch. ``bayes_kr.cli`` lists them all."""
