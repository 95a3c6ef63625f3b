"""The limits that keep a slip of the pen from costing hours or all the memory."""

FILE_BYTES = 2_000_000
NESTING = 100
DECIMAL_EXPONENT = 300
UNITS_OF_ONE_KIND = 1_000_000
STATES = 5_000_000
TRANSITIONS_PER_STATE = 16  # times the limit on states
SYMBOLIC_STATES = 20_000
FORMULA_TERMS = 200_000
DIAGRAM_STATES = 150
ERRORS_SHOWN = 100
