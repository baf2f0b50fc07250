"""Reading users' tables, from text files and workbooks."""
