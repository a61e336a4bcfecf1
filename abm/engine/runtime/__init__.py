"""Running the steps: the memory of the population, the threads and the compiled loop.

    stepper      calls the kernels from Python, and enlarges whichever array they report as full
    kernels      the compiled loop over steps, which joins `events` and `movement`
    state        builds the kernels' arguments: the world, the shared state and the scratch memory
    threads      the thread barrier, and the sharing of shards among threads
    population   grows and sorts the shards of mice
    founders     places the mice of time 0
    recording    takes the counts and the maps, without leaving the compiled loop

Kernels cannot allocate memory. When an array is full, the loop returns a `kernels.Halt`, and the
`Stepper` makes room and calls it again.
"""
