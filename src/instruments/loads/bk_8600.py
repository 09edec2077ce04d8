"""B&K Precision 8600 loads. PROT:CLE can restart a discharge, so a tripped protection is left to the operator."""

from instruments.loads.scpi import ScpiLoad
from instruments.roles import Cutoffs

_FAULTS = 1 << 1 | 1 << 3 | 1 << 4 | 1 << 12 | 1 << 13


class Bk8600(ScpiLoad):
    def arm(self, cutoffs: Cutoffs) -> list[str]:
        self.off()
        self.refuse_if_tripped("STAT:QUES:COND?", _FAULTS)
        self.link.write("FUNC CURR")  # the wording of FUNC?'s reply is not documented
        self.set_switch("REM:SENS", self.options.sense)
        self.set_amps("CURR", 0)
        self.set_amps("CURR:PROT:LEV", min(1.1 * cutoffs.max_discharge_a, self.rating.current_a))
        self.set_switch("CURR:PROT:STAT", True)
        return self.no_cutoff()

    def off(self) -> None:
        self.link.write("SYST:REM")
        super().off()
