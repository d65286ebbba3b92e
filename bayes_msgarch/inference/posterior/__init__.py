"""The log posterior of one series as a compiled function, and its modes."""
