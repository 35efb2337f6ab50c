"""Models of the past policy, which give the weights, and of the features, which give the support.

``specs`` is their stored form: plain data that NumPy evaluates.
"""
