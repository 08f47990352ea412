msq_foq:
  method: msq_foq
