from .errors import InputError as InputError
from .results import open_results as open_results
from .results import table as table
from .results import totals as totals
from .scenario.loading import load_scenario as load_scenario
from .scenario.loading import presets as presets
from .scenario.schema import Scenario as Scenario
from .simulation.ensemble import simulate as simulate
