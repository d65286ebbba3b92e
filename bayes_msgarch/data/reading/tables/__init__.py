"""Where the table, its dates and the wanted column are in a grid of cells."""
