"""Storm's side, in a process of its own: `storm_peer.py FILE.prism PROPERTY [parametric]`."""

import json
import sys
import time

import stormpy

path, wanted, *parametric = sys.argv[1:]
began = time.perf_counter()
program = stormpy.parse_prism_program(path, prism_compatibility=True)
properties = stormpy.parse_properties(wanted, program)
build = stormpy.build_model[stormpy.RationalFunction] if parametric else stormpy.build_model
model = build(program, properties)
result = stormpy.model_checking(model, properties[0], only_initial_states=True)
value = result.get_value(next(iter(model.initial_states)))
value = len(str(value)) if parametric else value
print(json.dumps({"seconds": time.perf_counter() - began, "value": value}))
