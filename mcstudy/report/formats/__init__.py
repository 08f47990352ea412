"""One file format a module.

Each keeps users' text as text. A file's has `render(ds, measures)`, which gives it in pieces.
"""
