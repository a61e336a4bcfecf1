"""The model of docs/methods/model.md in plain Python: slow, short, and meant to be read first.

    from abm.reference import ReferenceModel

    model = ReferenceModel("ak_endemic")
    model.run_model()
    print(model.datacollector.get_model_vars_dataframe().tail())

Read `model.py` for the order of a step, `mouse.py` for what can happen to a mouse, and `land.py`
for the lattice. Each mouse is an ordinary Mesa agent, so a debugger can step through its life.

The fast engine in `abm.engine` simulates the same model, and the tests hold it to this one. The two
share only `abm.scenario`, which turns a scenario file into numbers, and they use different random
numbers. A new behaviour is written here first. Virtual traps, tracks and the log of transmissions
only observe the mice, and are left out.
"""

from abm.reference.model import ReferenceModel
from abm.reference.mouse import Mouse

__all__ = ["Mouse", "ReferenceModel"]
