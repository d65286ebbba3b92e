"""The observed series: reading it, checking it, and its dates."""
