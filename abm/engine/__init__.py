"""The engine: the compiled simulation of individual mice.

`driver.Engine` runs one replicate from Python, in steps whose length `clock` chooses. A step counts
the mice in each cell, draws and applies each mouse's event, moves the mice, and updates the virus.

    runtime/      the compiled loop over steps, its threads, and the memory of the population
    events/       births, deaths, infections and other events, and the virus in the cells
    movement/     the random walk, in open land and near barriers
    structures    the named tuples of tables and working memory that `events` and `movement` share
    mice, grid    the arrays of mice, and the sites and cells on which they stand
    random        counter-based random numbers and alias tables
    machine/      all use of Numba's and LLVM's internals: compilation, SIMD vectors, atomics

Throughout, `kind` is the index of a mouse's class (species, sex, stage and state), and a `chance`
is a probability for one step. Kernels often multiply by a truth value instead of branching, because
a mispredicted branch is slow.

This file must import nothing, so that the mean field can use `machine.compiling` on its own.
"""
