"""One file format a module. Each has `render(ds) -> str`, and keeps users' text as text."""
