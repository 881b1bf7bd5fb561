"""What all commands have in common: exit codes, and how a field is spelled as a flag."""

SOME_ROWS_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
EXIT_CODES = "exit codes: 0 done; 1 some rows or quotes could not be priced; 2 bad input or usage; 130 interrupted"


def flag_of(field: str) -> str:
    return "--" + field.replace("_", "-")
