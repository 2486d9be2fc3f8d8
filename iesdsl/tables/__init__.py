"""Tables as users have them: files and objects, read into columns of numbers, labels and time series."""

from iesdsl.tables.column import Column
from iesdsl.tables.errors import TableError
from iesdsl.tables.options import ReadOptions
from iesdsl.tables.reading import read_table, table_from_object
from iesdsl.tables.table import Table

__all__ = ["Column", "ReadOptions", "Table", "TableError", "read_table", "table_from_object"]
