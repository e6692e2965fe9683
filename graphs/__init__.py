"""The shipped graphs and models, and the code that loads, checks and runs a graph."""
