"""The conformal mathematics: pure NumPy, with no knowledge of features or models."""
