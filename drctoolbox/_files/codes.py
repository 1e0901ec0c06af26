"""Codes of the level 5 .mat format, as MathWorks documents them in "MAT-File Format"."""

# Data types
INT8, INT32, UINT32, DOUBLE, MATRIX, COMPRESSED, UTF8, UTF16 = 1, 5, 6, 9, 14, 15, 16, 17
ITEM_TYPES = dict(
    zip(
        (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18),
        ["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8", "u1", "u2", "u4"],
    )
)

# Array classes and flags
CELL, STRUCT, OBJECT, CHAR, SPARSE, DOUBLE_CLASS, LAST_NUMERIC, OPAQUE = 1, 2, 3, 4, 5, 6, 15, 17
COMPLEX = 0x800
