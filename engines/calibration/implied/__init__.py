"""Fits to the implied volatilities of European options.

chain.py       the quotes, an expiry at a time, and the nights that a model is fitted around
black.py       prices and implied volatilities, one from the other
outliers.py    quotes that their neighbours contradict
transform.py   Heston and Bates prices, by Fourier inversion
stochastic.py  their fit
dupire.py      local volatility prices, by the forward equation
surface.py     its fit
"""
