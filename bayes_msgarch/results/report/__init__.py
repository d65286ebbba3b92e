"""One HTML page for someone who will not run the code: risk first, and the model last."""
