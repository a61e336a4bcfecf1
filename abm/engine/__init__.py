"""The compiled agents.

A step is three passes over arrays of mice: `census` counts them by cell, `events` draws what
befalls each and `fates` carries that out, and `walk` moves them. `stepping` strings these
together, and `driver.Engine` runs them from Python, on one thread or several.
"""
