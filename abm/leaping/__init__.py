"""Many copies of one well-mixed cell, advanced side by side in steps of several days.

A particle filter needs thousands of small populations that are cheap to copy. Mice of one class in
one cell are interchangeable, so each population is only its counts by class. In a step, the mice
that undergo each event are drawn from a binomial distribution (binomial tau-leaping), with the
engine's rate laws.

    cells   the biology of each draw of the parameters, as the kernel reads it
    steps   the kernel that advances the populations, and its binomial sampler
"""
