"""`design`: starts, relaxation, escapes from local optima, and polish."""
