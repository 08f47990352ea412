tail_index:
  method: tail_index
