"""What ``init`` proposes from an extract. A run never guesses: it follows the study."""
