"""The values of the field_million preset, for peers that spell its model out. A step is a day."""

import math

JUVENILE, SUBADULT, ADULT = range(3)
SUSCEPTIBLE, EXPOSED, INFECTIOUS = range(3)

CELL_SIZE, CELL_HECTARES, CAPACITY = 25.0, 0.0625, 16.0
BIRTH, DEATH, ONSET = 0.09, 0.008, 0.07
MATURATION = (0.048, 0.029, 0.0)
CONTACT, EXTRA_BETWEEN_MALES = 0.002 / CELL_HECTARES, 0.008 / CELL_HECTARES
GROWTH = 0.011282  # of the stage model at low density
CROWDING = GROWTH / (CAPACITY * CELL_HECTARES)
STAGE_SHARES, PREVALENCE = (0.2865, 0.285, 0.4285), 0.1


def _walk_coefficients(
    diffusion: float, sigma: float, drift: float
) -> tuple[float, float, float, float]:
    """Return σ, the offset's daily autocorrelation, and the noise SDs of offset and home (m)."""
    if math.isinf(sigma):
        return 0.0, 0.0, 0.0, math.sqrt(2 * diffusion)
    kept = math.exp(-diffusion / sigma**2)
    return sigma, kept, sigma * math.sqrt(1 - kept**2), math.sqrt(2 * drift)


# By 2 · stage + male: the exact step of the Ornstein–Uhlenbeck process.
WALKS = (
    *[_walk_coefficients(100, 8, 0)] * 2,
    *[_walk_coefficients(400, math.inf, 0)] * 2,
    _walk_coefficients(400, 16, 2),
    _walk_coefficients(400, 22, 2),
)
