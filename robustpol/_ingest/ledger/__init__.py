"""Which delivery said what, and so which version of each record and case is in force."""
