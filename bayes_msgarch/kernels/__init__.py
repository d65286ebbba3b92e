"""The steps that every filter shares, each as a plain PyTensor graph and as compiled loops.

Tables are laid out (row, time), so that passes over time vectorise.
"""
