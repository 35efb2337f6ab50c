"""From a prepared history to a finished model."""
