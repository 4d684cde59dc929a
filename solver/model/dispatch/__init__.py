"""Stage 2: one interval under the period's contracts, and the later steps of its look-ahead.

A step stands for its first interval: it has that interval's demand, and ramps count from one step's start
to the next. Its costs count for its whole length.
"""
