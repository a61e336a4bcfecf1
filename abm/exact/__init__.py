"""The exact method for one cell: Gillespie's direct method, with thinning where rates vary in time.

Mice of one class in one cell are interchangeable, so only their numbers are kept.

    replicates   the kernel that loops over replicates and stretches of time, and takes records
    events       draws the next event and applies it, and follows the virus until then
    timetable    cuts the run into stretches, within which each forcing is monotonic
    cell         the counts by class, and their rates under the engine's `rate_laws`
    limits       refuses the scenarios that the method cannot run, and estimates the work of others
"""
