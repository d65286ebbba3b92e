"""Samplers, and the prior and posterior densities that they work on."""
