from .recapture.fitting import fit as fit
from .recapture.result import MovementFit as MovementFit
