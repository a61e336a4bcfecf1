"""The events in the life of a mouse: birth, death, infection and other changes of class.

`rate_laws` states each rate once, and `tables` turns a model into the arrays that kernels read.
The other modules are the stages of a step, in this order:

    census          counts the mice in each cell
    screening       rules out most mice, with a cheap upper bound on their chance of an event
    selection       evaluates the rate laws for the remaining mice, and draws each one's event
    infection_log   records each drawn infection and its source, if the scenario asks for that
    outcomes        applies the events to the arrays of mice, and adds immigrants
    reservoir       lets the virus in each cell decay, and adds what the mice shed
"""
