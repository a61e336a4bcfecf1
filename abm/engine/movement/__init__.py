"""The random walk of the mice.

A mouse's position is its home plus an offset. The home diffuses freely, and the offset wanders
within the home range. In open land, the mean squared displacement is therefore

    MSD(t) = 4σ² (1 − exp(−Dt/σ²)) + 4 D_home t

    tables      builds, once for a model, the distributions of a step and the maps of the barriers
    walk        moves most mice by one draw from those tables, and sets aside any near a barrier
    hopping     moves the mice that were set aside one site at a time, so that none jumps a barrier
    preference  maps the habitat preference, whose sharp edges are walked like barriers
"""
