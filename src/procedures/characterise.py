"""The tests that a good model needs, in one procedure."""

from procedures.drive_cycle import drive_cycle
from procedures.hppc import hppc_multirate
from procedures.steps import Steps
from procedures.temperatures import at_temperatures


def characterise(
    c_rates: tuple[float, ...] = (0.5, 1, 2),
    regen_ratio: float = 0.5,
    soc_step: float = 0.1,
    rest_s: float = 3600,
    temperatures_c: tuple[float, ...] = (),
) -> Steps:
    """Multi-rate HPPC for OCV and fast dynamics, then a DST discharge for slow ones. labctl then fits model.json."""
    tests = (
        hppc_multirate(c_rates, regen_ratio=regen_ratio, soc_step=soc_step, rest_s=rest_s, between_s=rest_s / 6),
        drive_cycle(peak_c_rate=0.75 * max(c_rates), regen=regen_ratio > 0, rest_s=rest_s),
    )
    if not temperatures_c:
        return [step for test in tests for step in test]
    return [step for temperature in temperatures_c for test in tests for step in at_temperatures(test, [temperature])]
