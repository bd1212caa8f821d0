"""Averages at a temperature: the spaces to sum over, the samples of one space, and what follows from all."""
