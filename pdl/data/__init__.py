"""Logs, their validation, and the datasets of residuals made from them."""
