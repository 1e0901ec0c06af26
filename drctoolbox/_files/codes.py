"""Codes of the level 5 .mat format, as MathWorks documents them in "MAT-File Format"."""

HEADER = 128  # bytes before the first variable

# Data types
INT8, INT32, UINT32, DOUBLE, MATRIX, COMPRESSED, UTF8, UTF16 = 1, 5, 6, 9, 14, 15, 16, 17
ITEM_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
ITEM_TYPES |= {UTF8: "u1", UTF16: "u2", 18: "u4"}

# Array classes and flags
CELL, STRUCT, OBJECT, CHAR, SPARSE, DOUBLE_CLASS, LAST_NUMERIC, OPAQUE = 1, 2, 3, 4, 5, 6, 15, 17
LOGICAL, COMPLEX = 0x200, 0x800
