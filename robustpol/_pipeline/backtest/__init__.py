"""Replays the history period by period: trains on what was known by then, and judges the advice on what came next."""
