"""The integrated model (Tinker, Stenson, Mosnier and Hammill 2023), fitted to all a stock's data.

`dynamics.py` has the equations of one year, `history.py` runs them over the fitted years, and
`projection.py` runs them on from the assessment year. `model.py` puts these together with the
`parameters.py`, the likelihood `terms.py`, and the inputs from `structure.py`, `samples.py`,
`removals.py` and `environment.py`.
"""
