"""Measuring a graph's accuracy and bit rate, and comparing two systems."""
