"""All that a bound rests on. Nothing here reads a clock, draws a sample or calls a solver."""
