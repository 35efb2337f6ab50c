"""Models of the cost under each option: how they are stored and evaluated, and how they are learned."""
