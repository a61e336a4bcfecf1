"""The solvers that integrate the equations in time: the ODE, the PDE and the SDE."""
