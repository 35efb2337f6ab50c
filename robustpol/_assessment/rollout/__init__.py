"""A model in use, stage by stage: what clinicians do with its advice, and what a pilot shows that it does."""
