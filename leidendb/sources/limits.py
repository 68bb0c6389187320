"""Bounds on input, set above real use so that a hostile or mistaken file is refused early."""

MAX_LINE_BYTES = 4 << 20
MAX_ELEMENT_BYTES = 16 << 20  # of XML, in which a node may hold a picture
MAX_ID_BYTES = 4_096
MAX_IDS_IN_A_ROW = 100_000
MAX_PREFIX_LETTERS = 100
MAX_COLUMNS = 2_000
MAX_JSON_DEPTH = 64
MAX_STEP_NUMBER = 1_000_000

# An archive may always expand to this many bytes, and beyond that by this factor.
FREE_EXPANSION_BYTES = 64 << 20
MAX_EXPANSION = 200

TOO_MANY_COLUMNS = (
    f"it has over {MAX_COLUMNS:,} columns. Give a list of edges, one a row, with fewer columns."
)
