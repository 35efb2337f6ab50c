"""``RobustPolicy``, which puts history, training, scoring and saving behind one class."""
