from .comparison.comparing import compare as compare
from .comparison.result import Comparison as Comparison
from .papers.reproducing import reproduce as reproduce
from .papers.result import Reproduction as Reproduction
from .recapture.fitting import fit as fit
from .recapture.result import MovementFit as MovementFit
from .runs import run as run
from .runs import solve as solve
