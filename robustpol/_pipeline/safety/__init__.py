"""Decides which advice may be shown: the review of every answer, and the suspensions that it applies."""
