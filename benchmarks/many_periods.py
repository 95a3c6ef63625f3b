"""CPU seconds for the totals of six tested channels over a century, on several calendars."""

import time

import sbm

CENTURY = 876_000
PERIODS = [(24, 24, 24), (24, 8760, 8760), (24, 730, 8760), (24, 730.001, 8761.3)]
PLANT = """
param sensors = 24, solver = 24, valves = 24
kind Channel(undetected, detected, test) {
  modes ok, hidden, repair
  ok -> hidden after exp(undetected)
  ok -> repair after exp(detected)
  hidden -> repair on test
  repair -> ok after deterministic(2)
  up when ok
}
event a every sensors
event b every solver
event c every valves
unit sensor[3] = Channel(1e-5, 1e-5, a), logic = Channel(1e-8, 1e-7, b)
unit valve[2] = Channel(2e-6, 0, c)
up when sensor >= 2 and logic and valve >= 1
"""
TOTALS = [f"cumulative({name}, {CENTURY})" for name in ("unavailability", "failure_frequency")]

if __name__ == "__main__":
    plant = sbm.parse(PLANT)
    plant.solve(TOTALS)  # so that no import is timed
    for sensors, solver, valves in PERIODS:
        began = time.process_time()
        result = plant.set(sensors=sensors, solver=solver, valves=valves).solve(TOTALS)
        seconds = time.process_time() - began
        print(f"| {sensors}, {solver} and {valves} | {seconds:.2f} | {result.method} |")
