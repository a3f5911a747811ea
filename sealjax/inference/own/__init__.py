"""Users' own models: a bare objective, or states with likelihood terms."""
