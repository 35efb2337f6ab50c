"""A model's fitted pieces: scikit-learn estimators while training (``parts``), and ONNX graphs afterwards.

The manifest refers to them by name. Scoring imports only ``runtime``, and so never scikit-learn.
"""
