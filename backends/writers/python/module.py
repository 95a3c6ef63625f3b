"""Writes the module: public functions first, then formulas, the structure and the runtime."""

from __future__ import annotations

from sbm.backends.writers.python.chain_module import ChainWriter
from sbm.backends.writers.python.program import AnyProgram, MissionProgram, Program


def write_module(program: AnyProgram) -> str:
    if isinstance(program, Program):
        return ChainWriter(program).source()
    if isinstance(program, MissionProgram):
        from sbm.backends.writers.python.missions.mission_module import MissionWriter

        return MissionWriter(program).source()
    from sbm.backends.writers.python.plant_module import PlantWriter

    return PlantWriter(program).source()
