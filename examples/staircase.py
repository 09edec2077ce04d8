"""A procedure of your own:  labctl run examples/staircase.py --bench sim --out stairs --set c_rates=0.5,1,3"""

from procedures import CRate, Discharge, Empty, Rest, Steps


def procedure(c_rates: tuple[float, ...] = (0.2, 0.5, 1, 2), seconds: float = 30) -> Steps:
    """Discharge at each rate in turn, then rest."""
    return [*(Discharge(CRate(rate), seconds=seconds, until=Empty()) for rate in c_rates), Rest(seconds=300)]
