"""Limits on input, all far above real use. Beyond one, a spec is refused before memory is taken."""

SPEC_BYTES = 5_000_000
BRACKET_DEPTH = 50
EXPRESSION_DEPTH = 100
DEFINITION_DEPTH = 200
DEVICE_DEPTH = 20
# Declarations of devices inside other devices, over the whole spec. An array counts once.
DEVICE_DECLARATIONS = 4_000
IMPORT_DEPTH = 20
IMPORTS = 1_000
# Indices in force at one place, those of the devices and loops around it included.
INDICES = 30
# Operations on whole arrays that one statement may set off, through all the names that it uses.
ARRAY_OPERATIONS = 20_000
ERRORS_SHOWN = 50
# Entries in any one statement, and variables or rows in all. `--max-size` raises it.
MODEL_SIZE = 20_000_000
# This many times the model size: coefficients in one expression, and entries of data, results and costs in all.
SIZE_FACTOR = 3
