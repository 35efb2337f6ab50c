"""Takes in a study's sources: stages what is new, validates it and stores it."""
