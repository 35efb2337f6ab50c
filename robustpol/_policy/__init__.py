"""The policy: training, the one implementation of scoring, the model folder and ``RobustPolicy``."""
