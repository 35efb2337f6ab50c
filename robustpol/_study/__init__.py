"""The study file. Nothing here imports NumPy or pandas."""
