"""Reading users' tables, in three stages.

1. Rows of typed cells, from text (`lines.py`, `cells.py`) or from a workbook (`workbook.py`).
2. The table's extent: where it begins (`finding.py`, by `layout.py` and `matrix.py`), and which
   rows are no data (`rows.py`).
3. Each column's meaning: numbers, dates or names (`columns.py`).

`reader.py` joins them, and reports every guess and every row that is left out. `frame.py`
makes arrays by name of what it reads.
"""
