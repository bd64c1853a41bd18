"""Finds short rules on the parameters that say when a copy turns out badly.

This is scenario discovery (Bryant and Lempert, 2010). Start with discovery.py.
"""
