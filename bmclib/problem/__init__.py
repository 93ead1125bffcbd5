"""Private. What is solved, and how the user's functions become compiled loops."""
