"""What is special to seal stocks: their fit, its starts and warnings, and the catch advice."""
