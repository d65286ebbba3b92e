"""Point estimates: maximum likelihood, EM and GMM."""
