"""An Espec chamber with no humidity control."""

import re

from instruments.sim.emulator import Emulator
from instruments.sim.rig import ROOM_C, Rig


class EspecEmulator(Emulator):
    RANGE_C = (-40.0, 100.0)

    def __init__(self, rig: Rig, seed: int = 0) -> None:
        super().__init__(rig, seed)
        self.setpoint_c, self.mode = ROOM_C, "STANDBY"
        self.alarms: list[int] = []

    def answer(self, command: str) -> str:
        low, high = self.RANGE_C
        air = f"{self.noisy(self.rig.air_c, 0.02):.1f}"
        bare = command.upper().replace(" ", "")
        if setting := re.fullmatch(r"TEMP,S(-?\d+\.?\d*)", bare):
            if not low <= float(setting[1]) <= high:
                return "NA:DATA OUT OF RANGE"
            self.setpoint_c = float(setting[1])
        elif bare in ("MODE,CONSTANT", "MODE,STANDBY", "MODE,OFF"):
            self.mode = bare[5:]
        elif bare.startswith("HUMI"):
            return "NA:CONT NOT READY-1"
        else:
            return {
                "ROM?": "EMULATED 1.00",
                "MON?": f"{air},,{self.mode},{len(self.alarms)}",
                "TEMP?": f"{air},{self.setpoint_c:.1f},{high:.1f},{low:.1f}",
                "MODE?": self.mode,
                "ALARM?": ",".join(map(str, [len(self.alarms), *self.alarms])),
            }.get(bare, "NA:CMD ERR")
        self.rig.chamber_c = self.setpoint_c if self.mode == "CONSTANT" else None
        return f"OK:{command}"
