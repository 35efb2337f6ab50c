"""Models of the features and of the past policy.

A model has two halves. Its *spec* (``encoding``, ``specs``) is plain data that the manifest stores and NumPy
evaluates. It refers by name to *graphs*: scikit-learn estimators while fitting (``parts``), ONNX afterwards
(``runtime``). Scoring imports only those specs and ``runtime``, and so never scikit-learn.
"""
