"""One file format a module.

Each keeps users' text as text. A file's has `render(reader, measures)`, which gives a report in
pieces, and `render_table(table, name)`, which gives one table for the file of that name.
"""
