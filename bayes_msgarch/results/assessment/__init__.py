"""How well a fit predicts, and what its model has missed."""
