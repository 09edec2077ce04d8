"""The circuits that can be fitted, by name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Structure:
    branch_taus_s: tuple[float, ...]  # where the search starts
    diffusion_taus_s: tuple[float, ...] = ()
    butler_volmer: bool = False  # in the first branch


STRUCTURES = {
    "default": Structure((0.3, 5.0, 60.0), diffusion_taus_s=(30.0, 400.0), butler_volmer=True),
    "rint": Structure(()),
    "1rc": Structure((60.0,)),
    "2rc": Structure((5.0, 200.0)),
    "3rc": Structure((0.5, 15.0, 300.0)),
}
