"""One file format a module.

Each keeps users' text as text. A file's has `render(reader, measures)`, which gives it in pieces.
"""
