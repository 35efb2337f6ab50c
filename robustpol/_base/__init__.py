"""What every other folder speaks in: errors, labels, frozen objects, array types and the largest sizes."""
