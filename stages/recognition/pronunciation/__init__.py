"""How typed English words sound: a dictionary, and guesses for the words that it lacks."""
