"""The experiments behind ``robustpol reproduce``. They fit and score with the product's own code."""
