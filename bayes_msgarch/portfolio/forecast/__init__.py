"""Several assets' future: its paths, and what a book gains on them."""
