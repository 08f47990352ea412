"""One file format a module.

Each has `render(ds)`, which gives the file's text in pieces, and keeps users' text as text.
"""
