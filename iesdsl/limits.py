"""Limits on input, all far above real use. Beyond one, a spec is refused before memory is taken."""

SPEC_BYTES = 5_000_000
BRACKET_DEPTH = 50
EXPRESSION_DEPTH = 100
DEFINITION_DEPTH = 200
DEVICE_DEPTH = 20
DEVICE_DECLARATIONS = 10_000
IMPORT_DEPTH = 20
IMPORTS = 1_000
INDICES = 16
ERRORS_SHOWN = 50
# Entries in any one statement, and variables or rows in all. `--max-size` raises it.
MODEL_SIZE = 20_000_000
# Coefficients in any one expression, for each entry that the size limit allows.
TERMS_PER_ENTRY = 3
