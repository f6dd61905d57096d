"""The answer, its files, its explanation, and their check."""
