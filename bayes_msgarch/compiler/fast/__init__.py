"""The accelerator: recorded programs, and every use of another library's private parts.

Only `compiler` imports it, and only once `self_check` has passed on these library versions.
"""
