"""People arrive at a constant rate, and are counted with Poisson noise."""

import bayes_kr as kr

model = kr.Model("arrivals")
(X,) = model.compartments("X")
arrival = model.flow(None, X, model.parameter("rate", "Gamma(alpha=3, beta=0.5)"))
model.initial(X=1)
model.observe("cases", incidence=arrival, noise="poisson")
