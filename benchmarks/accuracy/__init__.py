"""Whether estimates, intervals, tests and the evidence are right."""
